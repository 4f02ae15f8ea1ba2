"""Collecting tables, figures, and printed figures beside computed ones."""

from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import cournot_pyomo as cp
from cournot_pyomo.market.storing import write_table
from cournot_pyomo.report.style import save_chart


class Record:
    def __init__(self, folder: Path) -> None:
        self._folder, self._rows = folder, list[tuple[str, str, str, str]]()

    def table(self, name: str, frame: pd.DataFrame) -> None:
        write_table(self._folder / f"{name}.csv", frame)

    def figure(self, name: str, chart: Figure) -> None:
        save_chart(chart, self._folder / f"{name}.png")

    def number(self, where: str, printed: str, computed: float, *, erratum: bool = False) -> None:
        """They agree if within one unit of the last printed digit, as the papers both round and truncate."""
        unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
        self.claim(where, printed, f"{computed:.7g}", abs(computed - float(printed)) < unit, erratum=erratum)

    def numbers(self, where: str, printed: str, computed: Iterable[float]) -> None:
        """A row of printed figures, in which a star marks an erratum."""
        for position, (text, value) in enumerate(zip(printed.split(), computed, strict=True), start=1):
            self.number(f"{where} [{position}]", text.rstrip("*"), value, erratum=text.endswith("*"))

    def claim(self, where: str, printed: str, computed: str, holds: bool, *, erratum: bool = False) -> None:
        verdict = "DIFFERS" if holds == erratum else "erratum" if erratum else "agrees"
        self._rows.append((where, printed, computed, verdict))

    def comparison(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=["where", "paper", "product", "verdict"])


def solved(case: cp.Case, solver: str = "slcp", **choices: Any) -> cp.Equilibrium:
    result = cp.solve(case, solver=solver, trace=True, **choices)
    if not result.solved:
        raise SystemExit(f"{solver} did not solve {case.name}: {result.message}")
    return result


def iterations_to(result: cp.Equilibrium, accuracy: float = 1e-6) -> int:
    """By the papers' stopping rule, on the largest marginal profit in the case's own units."""
    return int(result.trace.iteration[result.trace.residual <= accuracy].iloc[0])
