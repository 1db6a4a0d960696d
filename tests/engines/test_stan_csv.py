"""CSV files of draws, as CmdStan writes them and as they reach us."""

import numpy as np
import pytest

from stancheck.engines.stan_csv import read_chains
from stancheck.errors import InputError

NAMES = ("b.1.1", "b.2.1", "sigma")
COMMENTS = """\
# stan_version_major = 2
# stan_version_minor = 37
# stan_version_patch = 0
# method = sample (Default)
#   sample
#     num_samples = 3
#     num_warmup = 2
#     save_warmup = false (Default)
#     thin = 1 (Default)
#     algorithm = hmc (Default)
#             max_depth = 12
#         stepsize_jitter = 0 (Default)
# data
#   file = données, 2024.json
"""
HEADER = "lp__,accept_stat__,stepsize__,divergent__,b.1.1,b.2.1,sigma,y_rep\n"
WARMUP = "-90,0.1,4,1,7,7,7,7\n-50,0.5,2,0,8,8,8,8\n"
ROWS = """\
# Adaptation terminated
# 0.9, 1.1, 1.3
-7.5,0.9,0.5,0,0.25,-1.5e-05,1.125,nan
-8,1,0.5,1,0.5,-2,1234.5,inf
-9,0.8,0.5,0,0.75,-3,3.375,1
"""
FILE = COMMENTS + HEADER + ROWS + "# \n#  Elapsed Time: 0.01 seconds (Warm-up)\n"
VALUES = [[0.25, -1.5e-05, 1.125], [0.5, -2, 1234.5], [0.75, -3, 3.375]]
SAVED = COMMENTS.replace("false (Default)", "true") + HEADER + WARMUP + ROWS


@pytest.fixture
def read(tmp_path):
    def read(*contents, names=NAMES):
        paths = [tmp_path / f"chain {i}.csv" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_chains(paths, names)

    return read


def each_line(change, text=FILE):
    return "".join(change(line) + "\n" for line in text.splitlines())


def test_chains_settings_and_statistics(read):
    chains = read(FILE, FILE.replace("0.25", "0.125"), names=NAMES[::-1])
    assert chains.values[0, :, ::-1].tolist() == VALUES
    assert chains.values[1, 0, 2] == 0.125
    assert chains.stats["divergent__"].tolist() == [[0, 1, 0]] * 2
    assert (chains.max_depth, chains.sampler) == (12, "CmdStan 2.37.0")


SAME_DRAWS = {
    "saved warm-up": SAVED,
    "saved warm-up before 2.35": SAVED.replace("= true", "= 1"),
    "thinned": SAVED.replace("thin = 1", "thin = 2")
    .replace("p = 2", "p = 3")
    .replace("s = 3", "s = 5"),
    "jittered": FILE.replace("jitter = 0", "jitter = 0.5").replace("1,0.5,1", "1,0.4,1"),
    "no comments": HEADER + ROWS[ROWS.index("-7.5") :].strip(),
    "absurd setting": FILE.replace("max_depth = 12", "max_depth = " + "9" * 5000),
    "Windows lines": FILE.replace("\n", "\r\n"),
    "byte-order mark": FILE.encode("utf-8-sig"),
    "UTF-16": FILE.encode("utf-16"),
    "code page": FILE.encode("cp1252"),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "padded comments": each_line(lambda line: line + ",,,," * line.startswith("#")),
    "spaces": FILE.replace(",", ", "),
    "brackets": FILE.replace("b.1.1,b.2.1", '"b[1,1]","b[2,1]"'),
}


@pytest.mark.parametrize("name", SAME_DRAWS)
def test_other_forms_give_the_same_draws(read, name):
    assert read(SAME_DRAWS[name]).values.tolist() == [VALUES]


REFUSED = {
    "No CSV file": [],
    "stopped before it began": [COMMENTS],
    "not a CmdStan CSV": ["x,y\n1,2\n"],
    "line 1 should list lp__": [bytes(range(14, 256))],
    "the run was stopped": [FILE[: FILE.index("-9,")]],
    "line 20, is cut short": [FILE[: FILE.index("3.375") + 3]],
    "is cut short or damaged: it has 8": [COMMENTS + HEADER + ROWS.strip()],
    "joins several chains": [FILE + ROWS],
    "could not convert": [FILE + FILE],
    "step size that changes": [HEADER + WARMUP + ROWS],
    "comments do not declare": ["# warmup=2\n# save_warmup=1\n" + HEADER + WARMUP + ROWS],
    "float: '#N/A'": [HEADER + ROWS.replace("-7.5", "#N/A")],
    "lp__ that is not a finite": [FILE.replace("-7.5", "nan")],
    "';' between its columns": [FILE.replace(",", ";")],
    "variational method": [FILE.replace("= sample", "= variational")],
    "fixed_param method": [FILE.replace("= hmc", "= fixed_param")],
    "no accept_stat__": [FILE.replace("accept_stat__", "log_p__")],
    "no column for sigma": [FILE.replace("sigma", "tau")],
    r"has b\[3,1\], which this program": [FILE.replace("y_rep", "b.3.1")],
    "has tau, which this program": [FILE.replace("sigma,y_rep", "tau,sigma")],
    "two columns of one name": [FILE.replace("y_rep", "sigma")],
    "sigma is inf in draw 2": [FILE.replace("1234.5", "inf")],
    "hold the same draws": [FILE, FILE],
    "chains of one length": [FILE, FILE[: FILE.index("-9,")].replace("s = 3", "s = 2")],
}


@pytest.mark.parametrize("message", REFUSED)
def test_unusable_files_are_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(*REFUSED[message])


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read the draws"):
        read_chains([tmp_path / name], NAMES)


def test_a_program_with_no_parameters_has_empty_draws(read):
    fixed = FILE.replace("= hmc", "= fixed_param").replace("false (Default)", "true")
    assert np.shape(read(fixed, fixed, names=()).values) == (2, 3, 0)
