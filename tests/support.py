"""What the end-to-end tests share: fits of the shipped studies and of programs given as text."""

import tempfile
from functools import cache
from pathlib import Path

import pytest

import stancheck

ROOT = Path(__file__).resolve().parents[1]
STUDIES = ROOT / "stan"
# The same engines on every machine, one process, and no audit unless a test asks for it.
QUIET = {"sampler": "embedded", "library": "embedded", "jobs": 1, "audit": 0}


@cache
def study(name, **options):
    return stancheck.fit(STUDIES / name, **{**QUIET, **options})


def fitted(source, data=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.stan")
        path.write_text(source, encoding="utf-8")
        return stancheck.fit(path, data, **{**QUIET, **options})


def external(name):
    """A data file that may not be shipped. The test is skipped without it."""
    path = ROOT.parent / "shared" / "data" / "external" / name
    if not path.is_file():
        pytest.skip(f"{name} is not shipped, and is not in ../shared/data/external")
    return path
