"""Every case study runs, in its quick form, and leaves figures."""

import runpy
from pathlib import Path

import pytest

STUDIES = sorted((Path(__file__).parents[1] / "case_studies").glob("*.py"))


@pytest.mark.filterwarnings("ignore::hmmem.HmmemWarning")
@pytest.mark.parametrize("script", STUDIES, ids=lambda path: path.stem)
def test_case_study(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script.name, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))
