import sys
from importlib import import_module

import pytest

from report_support import pages_of
from support import ROOT

PARTS = {
    "whole": "return [Table({'published': [32.96], 'full': [full]})]",
    "absent": "external('nowhere.csv')",
    "broken": "raise KeyError('lost')",
}


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    runner = import_module("reproduction.__main__")
    for name, body in PARTS.items():
        (tmp_path / f"{name}.py").write_text(
            "from reproduction import external\nfrom stancheck.report.blocks import Table\n"
            f"TITLE = 'The {name} part'\ndef reproduce(full):\n    {body}\n"
        )
    (tmp_path / "helper.py").write_text("raise SystemExit")
    monkeypatch.setattr("reproduction.__path__", [str(tmp_path)])
    yield lambda *arguments: runner.main([*arguments, "--out", str(tmp_path / "out")])
    for name in PARTS:
        sys.modules.pop(f"reproduction.{name}", None)


def test_tables_are_printed_and_absent_data_are_no_failure(reproduce, capsys):
    assert reproduce("whole", "--full", "absent") == 0
    printed = capsys.readouterr().out
    assert "32.96  yes" in printed
    assert "Skipped: nowhere.csv is not shipped" in printed


def test_a_crash_fails_the_command_and_keeps_the_other_parts(reproduce, tmp_path):
    assert reproduce() == 1
    printed = "".join(pages_of((tmp_path / "out" / "report.pdf").read_bytes()))
    assert "KeyError:'lost'" in printed
    assert "32.96" in printed


def test_an_unknown_part_is_refused(reproduce, capsys):
    with pytest.raises(SystemExit, match="2"):
        reproduce("hole")
    assert "Did you mean 'whole'?" in capsys.readouterr().err
