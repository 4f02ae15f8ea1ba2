"""Small cases, and a short way to say what must be wrong with them."""

import io
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pytest

from cournot_pyomo.errors import CaseError
from cournot_pyomo.market.case import Case

ROOT = Path(__file__).parents[2]
DATA = ROOT / "data"
BASE = {"markets": "market,intercept,slope|good,100,1", "plants": "plant,marginal_cost|coal,10|gas,20"}
FORK = "node,parent,probability|now,,1|up,now,0.5|down,now,0.5"
HOURS = "period,duration|night,8|day,16"


def case_of(**tables) -> Case:
    """From CSV text with | for each line end, on top of a duopoly."""
    return Case(**{name: frame(text) if isinstance(text, str) else text for name, text in (BASE | tables).items()})


def frame(text: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def folder_of(folder: Path, **tables: str | bytes) -> Path:
    for name, text in (BASE | tables).items():
        (folder / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.replace("|", "\n").encode())
    return folder


def refused(action: Callable, *arguments, **options) -> str:
    with pytest.raises(CaseError) as caught:
        action(*arguments, **options)
    return str(caught.value)
