"""Each fault gives status 2 and one message, and leaves the earlier run as it was."""

import errno
import json
from pathlib import Path

import pytest

from stancheck.runs import folder

WRONG_LOG_LIK = """}
generated quantities { vector[N] log_lik; for (n in 1:N) log_lik[n] = normal_lpdf(y[n] | mu, 1);"""
DROPPED = "}\ngenerated quantities { array[2] int z = dirichlet_multinomial_rng([1, 2]', 4);"
END = "y ~ normal(mu, sigma);"


def refused(study, *options):
    before = study.files
    assert study.run("--quiet", *options) == 2
    assert study.files == before
    assert study.said.err.startswith("stancheck: ")
    assert "Traceback" not in study.said.err
    return study.said.err


@pytest.fixture
def finished(study):
    assert study.run("--checks", "convergence") == 0
    return study


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("model.stan", "real mu;", "real mu", "model.stan, line 7"),
        ("model.stan", "vector[N] y", "real[N] y", "model.stan, line 3"),
        ("model.stan", END, END + WRONG_LOG_LIK, "log_lik does not match"),
        ("model.stan", END, END + DROPPED, "dirichlet_multinomial_rng"),
        ("model.stan", END, 'reject("never");', "never"),
        ("data.json", '"y"', '"z"', "no such variable"),
        ("data.json", '"N": 25', '"N": 24', "24"),
        ("checks.toml", "audit", "audits", "Did you mean 'audit'?"),
        ("checks.toml", "audit = 0", "[lo]", "Did you mean 'loo'?"),
        ("checks.toml", "audit = 0", "audit = -1", "audit = -1 under [fit]"),
        ("checks.toml", "audit = 0", "audit = ", "not valid TOML"),
        pytest.param("checks.toml", "audit = 0", "audit = " + "9" * 5000, "valid TOML", id="long"),
        ("checks.toml", "audit = 0", '[ppc]\nquantities = ["skewnes"]', "'skewness'?"),
        ("checks.toml", "audit = 0", '[ppc]\nquantities = ["no.py:f"]', "no.py:f"),
        ("checks.toml", "audit = 0", '[data]\noutcome = "yy"', "Did you mean 'y'?"),
    ],
)
def test_a_faulty_file(finished, file, old, new, cause):
    finished.edit(file, old, new)
    assert cause in refused(finished)


def test_faulty_options(finished):
    assert "Did you mean 'kfold'?" in refused(finished, "--checks", "kfolds")
    assert "jobs = 0" in refused(finished, "--jobs", 0)
    assert "absent.so" in refused(finished, "--library", finished.path / "absent.so")


def test_a_config_in_an_unknown_code_page(finished):
    (finished.path / "checks.toml").write_bytes('title = "Тараканы"'.encode("cp1251"))
    assert "line 1: the text is not UTF-8" in refused(finished)


def test_a_config_that_is_passed_over_is_pointed_out(study):
    assert study.command("doctor", study.path / "model.stan", study.path / "data.json") == 0
    assert "checks.toml is not read" in study.said.err


def test_a_fault_in_the_users_python(finished):
    finished.write("mine.py", "def f(y, theta):\n    return theta.sigmaa\n")
    finished.configure('[ppc]\nquantities = ["mine.py:f"]')
    message = refused(finished)
    assert "mine.py, line 2" in message
    assert "Did you mean 'sigma'?" in message


@pytest.mark.parametrize("change", ["data", "prior", "parameter"])
def test_draws_from_another_model_or_other_data(finished, change):
    if change == "data":
        finished.write("data.json", json.dumps({"y": [finished.y[0] + 0.3, *finished.y[1:]]}))
    elif change == "prior":
        finished.edit("model.stan", END, END + " mu ~ normal(0, 1);")
    else:
        finished.edit("model.stan", "real mu;", "real mu; real nu;")
    message = refused(finished, "--draws", finished.out / "draws")
    assert "from this program and these data" in message


def test_two_runs_into_one_folder(finished):
    with folder.claimed(finished.out):
        assert "Another run is writing" in refused(finished)


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_disk_that_fills_at_any_step(finished, monkeypatch, step):
    original, calls = getattr(Path, step), []

    def failing(path, *arguments):
        calls.append(path)
        if len(calls) == {"write_bytes": 3, "replace": 9}[step]:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(path, *arguments)

    monkeypatch.setattr(Path, step, failing)
    assert "No space left on device" in refused(finished, "--checks", "loo")


def test_a_folder_that_cannot_be_made(study):
    study.out = study.path / "model.stan" / "results"
    assert "--out" in refused(study)


def test_a_first_run_that_fails_leaves_no_folder(study):
    study.edit("model.stan", END, END + WRONG_LOG_LIK)
    refused(study)
    assert not study.out.exists()


@pytest.mark.parametrize(("text", "cause"), [("{", "damaged"), ('{"format": 2}', "Upgrade")])
def test_results_that_cannot_be_read(finished, text, cause):
    (finished.out / "results.json").write_text(text)
    assert finished.command("report", finished.out) == 2
    assert cause in finished.said.err
