import json

import numpy as np
import pytest

from stancheck.cli import main

PROGRAM = """data {
  int N;
  vector[N] y;
}
parameters {
  real mu;
  real<lower=0> sigma;
}
model {
  y ~ normal(mu, sigma);
}
"""
CONFIG = """[fit]
sampler = "embedded"
library = "embedded"
warmup = 200
samples = 300
audit = 0
"""


class Folder:
    """A small study under a path with spaces, and the command line to run on it."""

    def __init__(self, root, capsys):
        self.path, self.out, self._capsys = root / "my study é", root / "my results", capsys
        self.path.mkdir()
        self.y = np.random.default_rng(0).normal(size=25).round(3).tolist()
        self.write("model.stan", PROGRAM)
        self.write("data.json", json.dumps({"N": 25, "y": self.y}))
        self.configure("")

    def write(self, name, text):
        (self.path / name).write_text(text, encoding="utf-8")

    def edit(self, name, old, new):
        text = (self.path / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def configure(self, text):
        self.write("checks.toml", CONFIG + text)

    def command(self, *words):
        status = main([str(word) for word in words])
        self.said = self._capsys.readouterr()
        return status

    def run(self, *options):
        return self.command("run", self.path, "--out", self.out, "--no-report", *options)

    @property
    def results(self):
        def refuse(word):
            raise ValueError(f"{word} is not strict JSON")

        return json.loads((self.out / "results.json").read_text("utf-8"), parse_constant=refuse)

    @property
    def files(self):
        return {path: path.read_bytes() for path in self.out.rglob("*") if path.is_file()}


@pytest.fixture
def study(tmp_path, capsys):
    return Folder(tmp_path, capsys)
