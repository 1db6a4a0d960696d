"""`scripts/run` and `scripts/test` in a copy of the project, with a Python that only logs."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the scripts need bash")

PYTHON = r"""#!/usr/bin/env bash
case "$(basename "$0") $*" in
*realpath*) echo "$0" ;;
"python -m venv "*) echo venv >>"$LOG"; mkdir "$3/bin"; cp "$0" "$3/bin" ;;
"python -m pip install"*)
    echo "install ${!#}" >>"$LOG"
    cp "$0" "$(dirname "$0")/stancheck"
    eval "${PIP_ENDS_BY:-}" ;;
stancheck* | "python -m pytest"*) printf '%s|' "$PWD" "$@"; exit 3 ;;
esac
"""


@pytest.fixture
def project(tmp_path):
    project = tmp_path / "my project"
    shutil.copytree(Path(__file__).parents[1] / "scripts", project / "scripts")
    (project / "pyproject.toml").write_text("first")
    (tmp_path / "python").write_text(PYTHON)
    (tmp_path / "python").chmod(0o755)
    return project


def call(project, script, *arguments, **variables):
    """The finished process, and what it did to the environment."""
    caller = project.parent
    log = caller / "log"
    log.write_text("")
    done = subprocess.run(
        [f"{project.name}/scripts/{script}", *arguments],
        cwd=caller,
        env={**os.environ, "PYTHON": str(caller / "python"), "LOG": str(log), **variables},
        capture_output=True,
        text=True,
    )
    return done, log.read_text().splitlines()


def test_arguments_folders_and_exit_status(project):
    done, _ = call(project, "run")
    assert done.stdout == f"{project}|run|stan/roaches|--out|reports/roaches|"
    done, _ = call(project, "run", "my model.stan", "")
    assert (done.stdout, done.returncode) == (f"{project.parent}|run|my model.stan||", 3)
    done, _ = call(project, "test", "-k", "a or b")
    assert (done.stdout, done.returncode) == (f"{project}|-m|pytest|-n|2|-k|a or b|", 3)


def test_it_installs_only_when_something_changed(project):
    assert call(project, "run")[1] == ["venv", "install ."]
    assert call(project, "test")[1] == ["install .[dev]"]
    assert call(project, "run")[1] == call(project, "test")[1] == []
    (project / "pyproject.toml").write_text("second")
    assert call(project, "run")[1] == ["install ."]
    assert call(project, "test")[1] == ["install .[dev]"]
    assert call(project.rename(project.with_name("moved")), "run")[1] == ["venv", "install ."]


@pytest.mark.parametrize(
    ("ending", "next_time"), [("exit 1", ["install ."]), ("kill -9 $$", ["venv", "install ."])]
)
def test_a_failed_installation_is_not_trusted(project, ending, next_time):
    done, _ = call(project, "run", PIP_ENDS_BY=ending)
    assert (done.returncode, done.stdout) == (2, "")
    assert call(project, "run")[1] == next_time


def test_a_missing_python_is_named(project):
    done, _ = call(project, "run", PYTHON="no-such-python")
    assert done.returncode == 2
    assert "needs Python 3.11" in done.stderr
