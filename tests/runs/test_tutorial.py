"""The tutorial, followed to the letter."""

import json
import re
import shlex

from stancheck.cli import main
from support import ROOT


def test_the_tutorial_leads_from_a_misfit_to_a_better_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "CMDSTAN", "BRIDGESTAN"):  # a new user's machine, with no compiling
        monkeypatch.setenv(variable, str(tmp_path))
    text, said = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), ""
    for language, name, body in re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', text, re.S):
        if name:
            (tmp_path / name).write_text(body, encoding="utf-8")
        elif language == "text":
            assert body.strip() in said
        else:
            for line in body.splitlines():
                status = main(shlex.split(line.removeprefix("stancheck")))
                said, complaints = capsys.readouterr()
                assert status == 0, complaints

    def checks(run):
        return json.loads((tmp_path / "reports" / run / "results.json").read_bytes())["checks"]

    assert checks("negative_binomial")["loo"]["elpd"] > checks("poisson")["loo"]["elpd"] + 2000
    assert list(checks("calibrated")["calibrated"]["quantities"]) == ["zeros", "infested"]
