"""Every shipped study runs from its own files, at a small size, and its report can be drawn."""

import pytest

from stancheck.report.sections import blocks_of
from stancheck.runs import folder
from stancheck.runs.checking import plan, run_checks
from stancheck.runs.examples import studies
from stancheck.runs.fit_study import fit_study
from stancheck.runs.study import open_study
from support import QUIET, STUDIES

SHORT = {"chains": 2, "warmup": 200, "samples": 300, "max_refits": 2}
SMALL = {"replicates": 20, "splits": 10, "test_splits": 5}


@pytest.mark.parametrize("name", studies())
def test_a_study_runs_and_its_results_survive_storage(name, tmp_path):
    study = open_study(STUDIES / name)
    checks = {
        check: options.model_copy(update={k: v for k, v in SMALL.items() if k in dict(options)})
        for check, options in plan(study.config, None).items()
    }
    fit = fit_study(study, None, {**QUIET, **SHORT})
    record = run_checks(fit, study.config.title, checks, lambda *_: None)
    for check, result in record.checks.items():
        assert result.status in ("ok", "unreliable"), f"{check}: {result.reason}"
    folder.write_run(tmp_path, record, fit.chains)
    stored = folder.read_run(tmp_path)
    assert stored.model_dump_json() == record.model_dump_json()
    assert blocks_of(list(stored.checks.values())[-1])


def test_every_study_is_credited():
    credits = (STUDIES / "README.md").read_text(encoding="utf-8")
    assert [name for name in studies() if f"`{name}`" not in credits] == []
