"""`compare`: what changes from one equilibrium to another."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.comparing.changes import TABLES, Changes
from cournot_pyomo.analysis.comparing.owners import joining_notes
from cournot_pyomo.analysis.comparing.totals import COLUMNS, surplus_notes, totals_table
from cournot_pyomo.analysis.consumers import consumers_gain
from cournot_pyomo.analysis.findings import Findings, with_rows
from cournot_pyomo.analysis.solves import uninterrupted
from cournot_pyomo.case.case import Case
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.errors import UsageError
from cournot_pyomo.problem import case_of
from cournot_pyomo.report.layout import ROWS
from cournot_pyomo.results.writing import Family
from cournot_pyomo.solving.session import as_case, solve
from cournot_pyomo.text import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = ("before", "after")
_TITLES = {"prices": "Prices", "output": "Output", "investment": "Investment", "permit_prices": "Permit prices"}


def compare(before: Any, after: Any = None, **solver_options: Any) -> "Comparison":
    """What changes from one equilibrium to another.

    Each side is a Case, its path, a model from `build_model`, or a result. A case given alone becomes
    `after`, and `before` is that case under perfect competition. The keywords are those of `solve`.
    """
    alone = after is None
    sides = [_market(side) for side in ([before] if alone else [before, after])]
    if alone:
        sides.insert(0, _unedited_case(sides[0]).competitive())
    old, new = (
        side if isinstance(side, Equilibrium) else uninterrupted(solve(side, **solver_options)) for side in sides
    )
    return Comparison(old, new, against_competition=alone)


class _Table:
    """A table of changes, made when first asked for. It has no rows unless both sides are solved."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, comparison: "Comparison | None", owner: type) -> Any:
        if comparison is None:
            return self
        changes = comparison._changes
        frame = getattr(changes, self._name)() if changes else pd.DataFrame(columns=COLUMNS[1:])
        return vars(comparison).setdefault(self._name, frame)


class Comparison(Findings):
    """Two equilibria side by side. Every table has the columns `before`, `after` and `change`."""

    _family = Family("comparison", tuple(f"compared_{name}" for name in ("totals", *TABLES)))
    prices, quantities, hhi, lerner, output = (_Table() for _ in range(5))
    investment, emissions, permit_prices, profits = (_Table() for _ in range(4))

    def __init__(self, before: Equilibrium, after: Equilibrium, *, against_competition: bool = False) -> None:
        self.before, self.after = before, after
        self.against_competition: bool = against_competition
        self.solved = before.solved and after.solved
        self._cases = before.case, after.case
        self._changes = Changes(before._position, after._position) if self.solved else None
        self.totals, notes = pd.DataFrame(columns=COLUMNS), _side_notes(before, after)
        if self._changes:
            gain = consumers_gain(before._position, after._position)
            self.totals = totals_table(before._position, after._position, gain)
            notes += surplus_notes(self.totals, gain) + _matching_notes(self._changes)
        self.notes = tuple(notes)
        self.message = self._message()

    @property
    def deadweight_loss(self) -> float:
        """The total welfare lost from `before` to `after`; NaN where `notes` say that it is undefined."""
        return 0.0 - self.totals.set_index("measure").change.get("total_welfare", np.nan)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return with_rows({name: getattr(self, name) for name in ("totals", *TABLES)})

    def plot(self, kind: str | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure: the named picture, or the one that says most about this comparison."""
        from cournot_pyomo.report.comparison import plot_comparison  # Matplotlib is slow to import

        return plot_comparison(self, kind, **choices)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from cournot_pyomo.report.comparison import write_comparison_page

        write_comparison_page(self, path)

    def _message(self) -> str:
        old, new = (case.name if case and case.name else "the case" for case in self._cases)
        if self.against_competition:
            opening = f"From perfect competition (before) to {new} (after)."
        else:
            opening = f"From {old} (before) to {'its counterfactual' if new == old else new} (after)."
        if not self.solved:
            sides = zip(_SIDES, (self.before, self.after), strict=True)
            causes = (f"{side.capitalize()}: {r.status}. {r.message}" for side, r in sides if not r.solved)
            return " ".join([opening, "Nothing is compared, as an equilibrium is missing.", *causes])
        if self.against_competition and np.isfinite(self.deadweight_loss):
            return f"{opening} Both are solved. The deadweight loss is {figure(self.deadweight_loss)}."
        return f"{opening} Both are solved."

    def _details(self) -> dict[str, Any]:
        return {
            "totals": self.totals.set_index("measure").to_dict("index"),
            **({"deadweight_loss": self.deadweight_loss} if self.against_competition else {}),
            "before": self.before.summary,
            "after": self.after.summary,
        }

    def _files(self) -> dict[str, pd.DataFrame]:
        return {f"compared_{name}": frame for name, frame in self.tables.items()}

    def _shown(self) -> dict[str, pd.DataFrame]:
        titles = _TITLES | {"profits": "Profits"} | ({"lerner": "Lerner indices"} if self.against_competition else {})
        emitted = self.totals.measure.astype(str).str.startswith("emissions: ")
        shown = {"Totals": self.totals[~emitted], "Emissions": self.totals[emitted]}
        for name, title in titles.items():
            frame = getattr(self, name)
            if len(frame) > ROWS:
                title, frame = (f"{title}, largest changes first", frame.sort_values("change", key=_largest_first))
            shown[title] = frame
        return shown


def _market(side: Any) -> Any:
    """The side as `solve` takes it, or its result. A path is read now, so that bad input costs no solve."""
    if isinstance(side, Equilibrium):
        case = side.case
    elif hasattr(side, "component_objects"):
        case = case_of(side)
    else:
        return as_case(side)
    if case is None:
        raise UsageError("A model that did not come from build_model has no markets to compare.")
    return side


def _unedited_case(side: Any) -> Case:
    if isinstance(side, Case):
        return side
    if isinstance(side, Equilibrium) and side.case and side._game is side.case.game and not side._verdict.figures:
        return side.case
    raise UsageError(
        "Edits to a model would be missing from its competitive benchmark. Make them to "
        "build_model(case.competitive()) too, and give compare both sides."
    )


def _side_notes(*sides: Equilibrium) -> list[str]:
    old, new = ((*(result.case.notes if result.case else ()), *result._verdict.notes) for result in sides)
    return [
        *(note if note in new else f"Before: {note}" for note in old),
        *(f"After: {note}" for note in new if note not in old),
    ]


def _matching_notes(changes: Changes) -> list[str]:
    notes = [
        note for joined, side in zip(changes.successors, _SIDES, strict=True) for note in joining_notes(joined, side)
    ]
    if changes.matching_states is None:
        notes.append("The two sides have different states, so the tables give each side's weighted mean over its own.")
    if changes.matching_nodes is None:
        notes.append("The two sides have different nodes, so investment and emissions are expected sums.")
    return notes


def _largest_first(change: pd.Series) -> pd.Series:
    return -change.abs()
