import pickle
import signal
import subprocess
import sys
from functools import partial

import pytest

from stancheck.fitting import journal

# Stands in for the user at the keyboard, or for the system, once a marker file exists.
QUANTITY = """
import os, pathlib
HERE = pathlib.Path(__file__).parent
calls = []

def spread(y):
    calls.append(1)
    with open(HERE / "calls", "a") as file:
        file.write(".")
    if len(calls) == 450 and (HERE / "stop").exists():
        os.kill(os.getpid(), int((HERE / "stop").read_text()))
    return (y.max(axis=-1) - y.min(axis=-1)) * 1.0

spread.vectorized = True
"""


def numbers(study):
    return study.results["checks"]["calibrated"]["quantities"]


def calls(study):
    count = len((study.path / "calls").read_text())
    (study.path / "calls").unlink()
    return count


def interrupt(study, number):
    study.write("mine.py", QUANTITY)
    study.configure('jobs = 1\n[calibrated]\nquantities = ["mine.py:spread"]\nreplicates = 150')
    study.write("stop", str(int(number)))
    command = [sys.executable, "-m", "stancheck", "run", study.path, "--out", study.out]
    # A shell's background job ignores Ctrl-C, and passes that on.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    stopped = subprocess.run(command, capture_output=True, text=True, preexec_fn=listen)
    (study.path / "stop").unlink()
    assert not (study.out / "results.json").exists()
    calls(study)
    return stopped


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_results(study, number):
    stopped = interrupt(study, number)
    assert stopped.returncode == (130 if number == signal.SIGINT else -number)
    assert "Traceback" not in stopped.stderr
    assert study.run() == 0
    resumed, remaining = numbers(study), calls(study)
    assert study.run() == 0
    assert numbers(study) == resumed
    assert remaining < calls(study)


@pytest.mark.parametrize(
    "edit",
    [
        ("mine.py", "* 1.0", "* -1.0"),
        ("data.json", "0.126", "2.5"),
        ("model.stan", "(mu,", "(2 * mu,"),
    ],
)
def test_changed_inputs_reuse_nothing(study, edit):
    interrupt(study, signal.SIGKILL)
    study.edit(*edit)
    study.run()
    resumed, remaining = numbers(study), calls(study)
    study.run()
    assert (numbers(study), calls(study)) == (resumed, remaining)


def test_a_torn_or_foreign_entry_is_dropped(tmp_path):
    with journal.keeping(tmp_path):
        journal.keep("stage", {0: 1.5})
        (path,) = tmp_path.glob("*.work")
        whole = path.read_bytes()
        for tail in (whole[:-3], pickle.dumps({1: print})):
            path.write_bytes(whole + tail)
            assert journal.recall("stage") == {0: 1.5}
            journal.keep("stage", {2: 2.5})
            assert journal.recall("stage") == {0: 1.5, 2: 2.5}
