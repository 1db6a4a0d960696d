"""Real CmdStans: 2.27 under cmdstanpy 1.3, and a 2.37 executable under both cmdstanpys."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cmdstan_support
from cmdstan_support import cmdstan_environment, cmdstanpy_version, prophet, real_cmdstan
from stancheck.engines import cmdstan
from stancheck.engines.chains import SamplerSettings
from stancheck.engines.density import Density
from stancheck.engines.library import Library, StanError, encode
from stancheck.engines.stan_csv import csv_files, read_chains
from stancheck.errors import InputError
from stancheck.reweight.mixing import diagnostic

SOURCE = (Path(__file__).parents[1] / "programs" / "conjugate.stan").read_text()
DATA = {
    "N": 3,
    "K": 2,
    "y": np.array([[1.0, -4], [2, -5], [3, -3]]),
    "G": 2,
    "counts": np.array([[8, 1, 0], [2, 2, 13]]),
    "upper_limit": np.inf,
}
TIME = np.linspace(0, 1, 12)
PROPHET_DATA = {
    **{"T": 12, "K": 1, "S": 1, "tau": 0.5, "trend_indicator": 0},
    **{"t": TIME, "cap": 0 * TIME, "y": np.sin(40 * TIME), "X": np.cos(9 * TIME)[:, None]},
    **{"t_change": [0.5], "sigmas": [1.0], "s_a": [1.0], "s_m": [0.0]},
}
SHORT = SamplerSettings(chains=2, warmup=150, draws=50)


@pytest.fixture
def installed():
    with real_cmdstan():
        yield


@pytest.fixture(params=[1, 2], ids=["cmdstanpy 1.3", "cmdstanpy 2"])
def cmdstanpy(request, monkeypatch, tmp_path):
    """Either version, on a machine that has no CmdStan."""
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    with cmdstanpy_version(request.param):
        import cmdstanpy

        assert cmdstanpy.__version__.startswith(f"{request.param}.")
        yield cmdstanpy


def density(source=SOURCE, data=DATA):
    return Density(Library(source), encode(data))


def sample(data=DATA, settings=SHORT, seed=1, jobs=1, source=SOURCE, **options):
    names = density(source, data).parameter_names
    return cmdstan.sample(source, data, names, settings, seed=seed, jobs=jobs, **options)


def sample_prophet(executable=None, **options):
    built, program = prophet()
    options |= {"source": program.read_text(), "executable": executable or built}
    return sample(PROPHET_DATA, **options)


def test_draws_follow_the_exact_posterior(installed, capfd):
    chains = sample(settings=SamplerSettings())
    assert chains.sampler == cmdstan.find_cmdstan() == "CmdStan 2.27.0"
    assert chains.values.shape == (4, 1000, 8)
    shares = (DATA["counts"] + 1) / (DATA["counts"] + 1).sum(axis=1, keepdims=True)
    exact = [1.5, -3, *shares.ravel(order="F")]
    error = diagnostic("mcse", chains.values, method="mean")
    assert (abs(chains.values.mean(axis=(0, 1)) - exact) < 4 * error).all()
    assert chains.values[..., :2].std(axis=(0, 1)) == pytest.approx(0.5, abs=0.03)
    assert {"lp__", "divergent__", "energy__", "treedepth__"} <= set(chains.stats)
    assert capfd.readouterr() == ("", "")


def test_draws_keep_all_their_digits(installed):
    draws = sample().values.reshape(100, 8)
    np.testing.assert_allclose(density().constrain(density().unconstrain(draws)), draws, rtol=1e-12)


def test_draws_depend_on_the_seed_and_not_on_the_jobs(installed):
    first = sample(seed=2**40 + 7).values
    np.testing.assert_array_equal(first, sample(seed=2**40 + 7, jobs=2).values)
    assert not np.array_equal(first, sample(seed=8).values)


def test_settings_reach_the_sampler(installed):
    shallow = sample(settings=replace(SHORT, max_depth=1))
    assert shallow.max_depth == shallow.stats["treedepth__"].max() == 1
    careful = sample(settings=replace(SHORT, adapt_delta=0.99))
    assert careful.stats["stepsize__"].max() < sample().stats["stepsize__"].min()
    assert sample(settings=replace(SHORT, warmup=0, chains=1)).values.shape == (1, 50, 8)


def test_data_with_no_rows_give_the_prior(installed):
    draws = sample({**DATA, "N": 0, "y": np.empty((0, 2))}, SamplerSettings(chains=1)).values
    assert draws[0, :, :2].std(axis=0) == pytest.approx(1, abs=0.15)


def test_a_program_with_no_parameters(installed):
    empty = {"K": 0, "y": np.empty((3, 0)), "G": 0, "counts": np.empty((0, 3), int)}
    assert sample(DATA | empty).values.shape == (2, 50, 0)


def test_a_failed_start_gives_stans_reason_once(installed):
    with pytest.raises(StanError, match="Initialization") as caught:
        sample({**DATA, "upper_limit": -np.inf})
    assert str(caught.value).count("mu is above its limit") == 1
    assert "build-" not in str(caught.value)


def test_bad_data_give_stans_reason(installed):
    with pytest.raises(StanError, match="counts") as caught:
        cmdstan.sample(
            SOURCE, {**DATA, "counts": -DATA["counts"]}, ("mu.1",), SHORT, seed=1, jobs=1
        )
    assert len(str(caught.value).splitlines()) <= 2, caught.value


def test_a_program_that_does_not_compile_gives_the_compilers_message(installed):
    with pytest.raises(StanError, match=r"^Semantic error in 'model.stan', line 2") as caught:
        cmdstan.build("model {\n  x ~ normal(0, 1);\n}")
    assert "make" not in str(caught.value)


def test_paths_with_spaces(installed, tmp_path, monkeypatch):
    folder = tmp_path / "my models (old)"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    executable = Path(shutil.copy(cmdstan.build(SOURCE), folder / "my model"))
    np.testing.assert_array_equal(sample(executable=executable).values, sample().values)


def test_an_executable_runs_and_agrees_with_the_embedded_density(cmdstanpy, capfd):
    chains = sample_prophet()
    embedded = density(prophet()[1].read_text(), PROPHET_DATA)
    values = embedded.log_density(embedded.unconstrain(np.concatenate(chains.values)))
    np.testing.assert_allclose(values, chains.stats["lp__"].ravel(), rtol=0, atol=1e-10)
    assert chains.sampler == "CmdStan 2.37.0"
    assert capfd.readouterr() == ("", "")


def test_an_executable_without_warmup(cmdstanpy):
    assert sample_prophet(settings=replace(SHORT, warmup=0)).values.shape == (2, 50, 5)


def test_an_executable_of_another_program_is_refused(cmdstanpy):
    with pytest.raises(InputError, match=r"prophet_model.bin has no column for mu\[1\]"):
        cmdstan.sample("", PROPHET_DATA, ("mu.1",), SHORT, seed=1, jobs=1, executable=prophet()[0])
    with pytest.raises(StanError, match="variable does not exist") as caught:
        sample(executable=prophet()[0])
    assert len(str(caught.value).splitlines()) <= 2, caught.value


@pytest.mark.parametrize(
    ("text", "mode", "message"),
    [
        (None, None, "no executable at"),
        ("model {}", 0o644, "not marked executable"),
        ("model {}", 0o755, "does not run as a model"),
        ("#!/bin/sh\necho hello", 0o755, "does not run as a model"),
    ],
)
def test_a_file_that_is_no_model_is_refused(cmdstanpy, tmp_path, text, mode, message):
    path = tmp_path / "model"
    if text:
        path.write_text(text)
        path.chmod(mode)
    with pytest.raises(InputError, match=message):
        sample(executable=path)


@pytest.mark.parametrize("options", [{}, {"save_warmup": True, "thin": 3}])
def test_a_users_own_fit_is_read_as_cmdstanpy_reads_it(cmdstanpy, tmp_path, options):
    (tmp_path / "data.json").write_text(json.dumps(PROPHET_DATA, default=np.ndarray.tolist))
    with cmdstan.captured_log():
        fit = cmdstanpy.CmdStanModel(exe_file=prophet()[0]).sample(
            data=str(tmp_path / "data.json"),
            **{"chains": 2, "seed": 1, "iter_warmup": 100, "iter_sampling": 20},
            **{"output_dir": tmp_path, "show_progress": False, "save_diagnostics": True},
            **options,
        )
    names = ("k", "m", "delta.1", "sigma_obs", "beta.1")
    chains = read_chains(csv_files(fit), names)
    np.testing.assert_array_equal(chains.values, fit.draws()[..., 7:12].swapaxes(0, 1))
    assert csv_files("output.csv") is None
    with pytest.raises(InputError, match="diagnostic file"):
        read_chains(sorted(tmp_path.glob("*diagnostic*.csv")), names)


def test_cmdstanpy_2_declines_an_old_cmdstan_and_says_why(installed):
    executable = cmdstan.build(SOURCE)
    with cmdstanpy_version(2):
        assert cmdstan.find_cmdstan() is None
        with pytest.raises(StanError, match=r"2\.37 or later.*has 2\.27\.0.*cmdstanpy<2"):
            cmdstan.build(SOURCE)
        with pytest.raises(InputError, match=r"2\.37.*cmdstanpy<2"):
            sample(executable=executable)


def test_what_is_missing_is_named(cmdstanpy, tmp_path, monkeypatch):
    assert cmdstan.why_no_cmdstan().startswith("No CmdStan is installed")
    home = tmp_path / ".cmdstan" / "cmdstan-2.38.0"
    (home / "bin").mkdir(parents=True)
    assert "holds no CmdStan" in cmdstan.why_no_cmdstan()
    (home / "makefile").write_text("CMDSTAN_VERSION := 2.38.0\n")
    assert "never built" in cmdstan.why_no_cmdstan()
    (home / "src" / "cmdstan").mkdir(parents=True)
    (home / "src" / "cmdstan" / "main.cpp").touch()
    (home / "bin" / "stanc").touch()
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert "a C++ compiler" in cmdstan.why_no_cmdstan()
    assert cmdstan.find_cmdstan() is None
    monkeypatch.delenv("CXX")
    assert (cmdstan.find_cmdstan(), cmdstan.why_no_cmdstan()) == ("CmdStan 2.38.0", None)


def test_a_subprocess_finds_the_real_cmdstan():
    code = "from stancheck.engines.cmdstan import find_cmdstan; print(find_cmdstan())"
    found = subprocess.check_output([sys.executable, "-c", code], env=cmdstan_environment())
    assert found.decode() == f"CmdStan 2.27.0{os.linesep}"


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_an_absent_cmdstan_fails_only_in_ci(ci, outcome, tmp_path, monkeypatch):
    monkeypatch.setattr(cmdstan_support, "FOLDER", tmp_path)
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        cmdstan_environment()
    assert caught.type is outcome.Exception
