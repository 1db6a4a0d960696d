"""Stan's flat output columns, regrouped into variables."""

from dataclasses import dataclass
from itertools import groupby
from math import prod

from stancheck.arrays import Floats


@dataclass(frozen=True)
class Columns:
    """Where each variable starts in a row of output, and its shape.

    Variables of size zero have no column, so they are absent.
    """

    starts: dict[str, int]
    shapes: dict[str, tuple[int, ...]]
    width: int

    @classmethod
    def from_names(cls, names: tuple[str, ...]) -> "Columns":
        starts, shapes, start = {}, {}, 0
        for variable, group in groupby(names, key=lambda name: name.partition(".")[0]):
            members = list(group)
            indices = members[-1].split(".")[1:]
            shape = tuple(int(index) for index in indices if index.isdigit())
            # Tuples and complex numbers are no rectangle of reals, and are kept flat.
            shapes[variable] = shape if prod(shape) == len(members) else (len(members),)
            starts[variable] = start
            start += len(members)
        return cls(starts, shapes, start)

    def take(self, rows: Floats, variable: str) -> Floats:
        """(draws, width) -> (draws, *shape). Stan writes the first index fastest."""
        start, shape = self.starts[variable], self.shapes[variable]
        block = rows[:, start : start + prod(shape)].reshape(len(rows), *shape[::-1])
        return block.transpose(0, *range(len(shape), 0, -1))


def bracketed(name: str) -> str:
    """`beta.1.2` as users write it: `beta[1,2]`."""
    variable, _, indices = name.partition(".")
    return f"{variable}[{indices.replace('.', ',')}]" if indices else variable
