"""The parts of `scripts/reproduce`.

A part is a module with `TITLE: str` and `def reproduce(full: bool) -> list[Block]`. Any other
module here serves the parts.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STUDIES = ROOT / "stan"
EXTERNAL = ROOT.parent / "shared" / "data" / "external"


class AbsentDataError(FileNotFoundError):
    """The runner skips the part, and says why."""


def external(name: str) -> Path:
    """A data file that may not be shipped."""
    if not (EXTERNAL / name).exists():
        raise AbsentDataError(f"{name} is not shipped, and is not in ../shared/data/external.")
    return EXTERNAL / name
