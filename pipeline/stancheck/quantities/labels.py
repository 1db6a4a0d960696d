"""Names for the elements of a variable, with the data's own words where it has them."""

from collections.abc import Sequence

import numpy as np

from stancheck.model.model import Model
from stancheck.model.syntax.tree import Name


def element_labels(
    name: str, shape: tuple[int, ...], words: Sequence[Sequence[str]] = ()
) -> tuple[str, ...]:
    """`name[1,2]` and so on, in row-major order. `words` may name the positions on each axis."""
    if not shape:
        return (name,)
    axes = [
        words[axis] if axis < len(words) and len(set(words[axis])) == size else range(1, size + 1)
        for axis, size in enumerate(shape)
    ]
    return tuple(
        f"{name}[{','.join(str(axis[i]) for axis, i in zip(axes, index, strict=True))}]"
        for index in np.ndindex(shape)
    )


def axis_words(model: Model, name: str) -> list[tuple[str, ...]]:
    """For each axis of a declared variable, the names of its positions, or none."""
    variable, known = model.program.variable(name), model.dataset.dimension_labels
    dims = variable.dims if variable else ()
    return [known.get(dim.name, ()) if isinstance(dim, Name) else () for dim in dims]


def variable_labels(model: Model, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """`beta[age]` where the data name the columns, and `beta[2]` otherwise."""
    return element_labels(name, shape, axis_words(model, name))
