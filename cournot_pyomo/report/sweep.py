"""The pictures and the page of a sweep."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.sweeps.sweep import Sweep
from cournot_pyomo.presentation import ROWS
from cournot_pyomo.report.page import Check, Headline, Page, check_page_destination
from cournot_pyomo.report.picture import Kind, draw_all, draw_one
from cournot_pyomo.report.style import Chart
from cournot_pyomo.report.sweeps import responses, spread
from cournot_pyomo.report.sweeps.design import MEASURES, Design, Factor
from cournot_pyomo.report.ticks import compact, compact_range
from cournot_pyomo.text import counted

_FEWEST_DRAWS = 20  # that make a histogram
_AXES_SHOWN, _LEVELS_SHOWN = 3, 5
_SAME_WEIGHTS = "and the same probabilities and durations in every run"


def _measure_kind(measure: str) -> Kind[Design]:
    needs = "a solved run in which it is finite"
    return Kind(partial(responses.draw_measure, measure), lambda design: design.has(measure), needs)


def _has_caps(design: Design) -> bool:
    return len(design.sweep.permits) > 0 and design.keeps_weights


_KINDS: dict[str, Kind[Design]] = {
    "distribution": Kind(
        spread.draw_distribution,
        lambda design: design.is_sample and (~design.failed).sum() >= _FEWEST_DRAWS,
        f"{_FEWEST_DRAWS} solved runs that are not steps along one or two axes",
    ),
    "price": _measure_kind("price"),
    "sensitivity": Kind(
        spread.draw_sensitivity,
        lambda design: len(design.factors) > 1 and design.has("price"),
        "several axes and a solved run",
    ),
    **{measure: _measure_kind(measure) for measure in MEASURES if measure != "price"},
    "prices": Kind(
        responses.draw_prices,
        lambda design: len(design.sweep.case.game.markets.names) > 1 and design.has("price") and design.keeps_weights,
        f"several markets, a solved run, {_SAME_WEIGHTS}",
    ),
    "profits": Kind(responses.draw_profits, lambda design: design.has("profit"), "a solved run"),
    "emissions": Kind(responses.draw_emissions, _has_caps, f"a cap, a solved run, {_SAME_WEIGHTS}"),
    "permit_prices": Kind(responses.draw_permit_prices, _has_caps, f"a cap, a solved run, {_SAME_WEIGHTS}"),
    "status": Kind(spread.draw_status, lambda design: design.failed.any(), "a run that failed"),
}


def plot(sweep: Sweep, kind: str | None = None, **choices: Any) -> Chart:
    return draw_one(_KINDS, Design(sweep), kind, choices)


def write_page(sweep: Sweep, path: str | os.PathLike[str]) -> None:
    check_page_destination(path, sweep.case.source)
    design, unnamed = Design(sweep), len(sweep.axes) - _AXES_SHOWN
    varied = ", ".join(sweep.axes[:_AXES_SHOWN]) + f" and {unnamed:,} more" * (unnamed > 0)
    Page(
        kind="Sweep",
        title=sweep.case.name or "Market",
        subtitle=f"{counted(len(sweep.runs), 'run')}, varying {varied}",
        check=_check(design),
        headlines=[_headline(design, measure) for measure in MEASURES if design.has(measure)],
        pictures=draw_all(_KINDS, design),
        tables=_tables(design),
        notes=sweep.notes,
    ).write(path)


def _check(design: Design) -> Check:
    failed, runs = int(design.failed.sum()), counted(len(design.runs), "run")
    if design.failed.all():
        return Check("failed", "No run was solved", [f"The first says: {design.runs['message'].iloc[0]}"])
    held = f"In the solved runs every condition holds to {design.runs['residual'][~design.failed].max():.1e}."
    if failed:
        marked = "Failed runs are marked with crosses, listed below, and left out of every figure."
        return Check("mixed", f"{failed:,} of {runs} failed", [marked, held])
    return Check("passed", "Checked: every run is solved", [held])


def _headline(design: Design, measure: str) -> Headline:
    values = design.values(measure)
    return Headline(f"{MEASURES[measure]}, median", compact(np.nanmedian(values), 4), compact_range(values))


def _values_in_words(factor: Factor) -> str:
    if factor.numeric:
        return compact_range(factor.places)
    return ", ".join(factor.labels[:_LEVELS_SHOWN]) + ", ..." * (len(factor) > _LEVELS_SHOWN)


def _tables(design: Design) -> dict[str, pd.DataFrame]:
    runs, keys = design.runs, ["run", *(factor.name for factor in design.factors[:_AXES_SHOWN])]
    spaced = np.unique(np.linspace(0, len(runs) - 1, ROWS).round().astype(int))
    title = "Runs" if len(runs) <= ROWS else f"{ROWS} of the runs, evenly spaced"
    varied = [(factor.name, len(factor), _values_in_words(factor)) for factor in design.factors]
    return {
        "Failed runs": runs.loc[design.failed, [*keys, "status", "message"]],
        title: runs.iloc[spaced][[*keys, "status", "price", "quantity", "profit"]],
        "What was varied": pd.DataFrame(varied, columns=["axis", "distinct", "values"]),
    }
