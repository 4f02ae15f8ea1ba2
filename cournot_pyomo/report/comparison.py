"""The pictures and the page of a comparison."""

import math
import os
from typing import Any

import pandas as pd

from cournot_pyomo.analysis.comparison.compare import Comparison
from cournot_pyomo.errors import UsageError
from cournot_pyomo.report.page import Check, Headline, Page, check_page_destination, in_words
from cournot_pyomo.report.picture import Kind, draw_all, draw_one
from cournot_pyomo.report.pictures import before_after
from cournot_pyomo.report.pictures.before_after import Sides
from cournot_pyomo.report.style import Chart
from cournot_pyomo.report.ticks import compact, percent

_KINDS: dict[str, Kind[Sides]] = {
    "welfare": Kind(before_after.draw_welfare),
    "prices": Kind(before_after.draw_prices),
    "duration": Kind(
        before_after.draw_duration,
        lambda sides: all(view.game.state_count > 1 for view in sides.views) and before_after.shared_markets(sides),
        "a market with several states on both sides",
    ),
    "output": Kind(before_after.draw_output),
    "profits": Kind(before_after.draw_profits),
    "lerner": Kind(
        before_after.draw_lerner,
        lambda sides: sides.comparison.against_competition,
        "a comparison with perfect competition",
    ),
    "investment": Kind(
        before_after.draw_investment,
        lambda sides: any(
            (view.game.tree.unconditional_probability @ view.at.investment).any() for view in sides.views
        ),
        "something to be built",
    ),
    "emissions": Kind(before_after.draw_emissions, lambda sides: len(sides.emissions), "a cap"),
}


def plot(comparison: Comparison, kind: str | None = None, **choices: Any) -> Chart:
    if not comparison.solved:
        raise UsageError(f"There is nothing to draw. {comparison.message}")
    return draw_one(_KINDS, Sides(comparison), kind, choices)


def write_page(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    cases = [result.case for result in (comparison.before, comparison.after) if result.case]
    check_page_destination(path, *(case.source for case in cases))
    sides, solved = Sides(comparison), comparison.solved
    names = " to ".join(dict.fromkeys(case.name for case in cases if case.name)) or "Market"
    Page(
        kind="Comparison" if solved else "Not solved",
        title=f"{names} against perfect competition" if comparison.against_competition else names,
        subtitle=comparison.message,
        check=_check(sides),
        headlines=_headlines(sides) if solved else (),
        pictures=draw_all(_KINDS, sides) if solved else (),
        tables=_tables(comparison) if solved else {},
        notes=comparison.notes,
    ).write(path)


def _check(sides: Sides) -> Check:
    details = [f"{side}: {view.result.message}" for side, view in zip(sides.names, sides.views, strict=True)]
    if sides.comparison.solved:
        return Check("passed", "Checked: both sides are solved", details)
    return Check("failed", "Nothing can be compared", details)


def _headlines(sides: Sides) -> list[Headline]:
    names = {"price": "Mean price paid"} | {
        measure: in_words(measure) for measure in ("quantity", "hhi", "consumer_surplus", "profit", "total_welfare")
    }
    return [_headline(sides, measure, name) for measure, name in names.items()]


def _headline(sides: Sides, measure: str, name: str) -> Headline:
    before, after = sides.totals.loc[measure, ["before", "after"]]
    change = sides.change(measure)
    finite = math.isfinite(before) and math.isfinite(after)
    detail = f"{compact(before, 4)} → {compact(after, 4)}" if finite else "see the notes"
    if measure == "total_welfare" and sides.comparison.against_competition:
        return Headline("Deadweight loss", compact(-change, 4), "of total welfare" if finite else detail)
    if measure in ("price", "quantity") and before > 0:
        return Headline(name, percent(change / before, signed=True), detail)
    return Headline(name, compact(change, 4, signed=True), detail)


def _tables(comparison: Comparison) -> dict[str, pd.DataFrame]:
    tables = {title: frame.rename(columns=in_words) for title, frame in comparison._shown().items()}
    return tables | {"Totals": tables["Totals"].assign(Measure=tables["Totals"]["Measure"].map(in_words))}
