"""The script that reproduces the papers."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"


def test_the_papers_differ_only_at_their_errata(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    monkeypatch.setattr("sys.argv", ["reproduce_papers.py", str(tmp_path)])
    with pytest.raises(SystemExit) as ending:
        runpy.run_path(str(SCRIPTS / "reproduce_papers.py"), run_name="__main__")
    assert set(pd.read_csv(tmp_path / "comparison.csv").verdict) == {"agrees", "erratum"}
    assert ending.value.code == 0
    assert len(list(tmp_path.glob("*_figure_*.png"))) == 8
