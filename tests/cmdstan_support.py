"""The real CmdStans that `.ci/cmdstan` sets up, for tests.

Where they are absent a test skips, or fails if CI=true. Compiled models are kept beside them, so
each distinct program costs one compilation ever. CmdStan 2.27 has no function overloading.
"""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

FOLDER = Path(os.environ.get("STANCHECK_CI_CACHE") or Path.home() / ".cache" / "stancheck-ci")


def cmdstan_environment(cmdstanpy=1):
    """The environment for a subprocess that finds CmdStan 2.27, which cmdstanpy 2 declines."""
    path = [str(_require(f"cmdstanpy-{cmdstanpy}")), os.environ.get("PYTHONPATH")]
    return {**os.environ, **_variables(), "PYTHONPATH": os.pathsep.join(filter(None, path))}


@contextmanager
def real_cmdstan(cmdstanpy=1):
    """As `cmdstan_environment`, within this process. Workers that it starts do not inherit it."""
    with mock.patch.dict(os.environ, _variables()), cmdstanpy_version(cmdstanpy):
        yield


@contextmanager
def cmdstanpy_version(major):
    """Make `import cmdstanpy` give version 1.3 or 2.x, whichever is installed."""
    folder = str(_require(f"cmdstanpy-{major}"))
    before = _forget_cmdstanpy()
    sys.path.insert(0, folder)
    try:
        with mock.patch.dict(os.environ):  # cmdstanpy sets variables
            yield
    finally:
        sys.path.remove(folder)
        _forget_cmdstanpy()
        sys.modules.update(before)


def prophet():
    """An executable made by CmdStan 2.37, which both cmdstanpys run, and its program's file."""
    folder = _require("prophet") / "prophet" / "stan_model"
    return folder / "prophet_model.bin", folder / "prophet.stan"


def _variables():
    home = _require("cmdstan-2.27.0/.built").parent
    return {"CMDSTAN": str(home), "STANCHECK_CACHE": str(FOLDER / "models")}


def _require(name):
    if not (FOLDER / name).exists():
        reason = f"{FOLDER / name} is absent: run .ci/cmdstan .venv/bin/python {FOLDER}"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return FOLDER / name


def _forget_cmdstanpy():
    names = [name for name in sys.modules if name.partition(".")[0] == "cmdstanpy"]
    return {name: sys.modules.pop(name) for name in names}
