"""The pictures and the page of a comparison."""

import math
import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from cournot_pyomo.errors import UsageError
from cournot_pyomo.report.page import Check, Headline, Page, check_page_destination, in_words
from cournot_pyomo.report.picture import Kind, draw_all, draw_one
from cournot_pyomo.report.pictures import changes
from cournot_pyomo.report.pictures.changes import Pair
from cournot_pyomo.report.style import Chart
from cournot_pyomo.report.ticks import compact, percent

if TYPE_CHECKING:
    from cournot_pyomo.analysis.comparison import Comparison

_KINDS: dict[str, Kind[Pair]] = {
    "welfare": Kind(changes.draw_welfare),
    "prices": Kind(changes.draw_prices),
    "duration": Kind(
        changes.draw_duration,
        lambda pair: all(view.game.state_count > 1 for view in pair.views) and changes.shared_markets(pair),
        "a market with several states on both sides",
    ),
    "output": Kind(changes.draw_output),
    "profits": Kind(changes.draw_profits),
    "lerner": Kind(
        changes.draw_lerner, lambda pair: pair.comparison.against_competition, "a comparison with perfect competition"
    ),
    "investment": Kind(
        changes.draw_investment,
        lambda pair: any((view.game.tree.unconditional_probability @ view.at.investment).any() for view in pair.views),
        "something to be built",
    ),
    "emissions": Kind(changes.draw_emissions, lambda pair: len(pair.emissions), "a cap"),
}


def plot_comparison(comparison: "Comparison", kind: str | None = None, **choices: Any) -> Chart:
    if not comparison.solved:
        raise UsageError(f"There is nothing to draw. {comparison.message}")
    return draw_one(_KINDS, Pair(comparison), kind, choices)


def write_comparison_page(comparison: "Comparison", path: str | os.PathLike[str]) -> None:
    cases = [result.case for result in (comparison.before, comparison.after) if result.case]
    check_page_destination(path, *(case.source for case in cases))
    pair, solved = Pair(comparison), comparison.solved
    names = " to ".join(dict.fromkeys(case.name for case in cases if case.name)) or "Market"
    Page(
        kind="Comparison" if solved else "Not solved",
        title=f"{names} against perfect competition" if comparison.against_competition else names,
        subtitle=comparison.message,
        check=_check(pair),
        headlines=_headlines(pair) if solved else (),
        pictures=draw_all(_KINDS, pair) if solved else (),
        tables=_tables(comparison) if solved else {},
        notes=comparison.notes,
    ).write(path)


def _check(pair: Pair) -> Check:
    details = [f"{side}: {view.result.message}" for side, view in zip(pair.names, pair.views, strict=True)]
    if pair.comparison.solved:
        return Check("passed", "Checked: both sides are solved", details)
    return Check("failed", "Nothing can be compared", details)


def _headlines(pair: Pair) -> list[Headline]:
    names = {"price": "Mean price paid"} | {
        measure: in_words(measure) for measure in ("quantity", "hhi", "consumer_surplus", "profit", "total_welfare")
    }
    return [_headline(pair, measure, name) for measure, name in names.items()]


def _headline(pair: Pair, measure: str, name: str) -> Headline:
    before, after = pair.totals.loc[measure, ["before", "after"]]
    change = pair.change(measure)
    finite = math.isfinite(before) and math.isfinite(after)
    detail = f"{compact(before, 4)} → {compact(after, 4)}" if finite else "see the notes"
    if measure == "total_welfare" and pair.comparison.against_competition:
        return Headline("Deadweight loss", compact(-change, 4), "of total welfare" if finite else detail)
    if measure in ("price", "quantity") and before > 0:
        return Headline(name, percent(change / before, signed=True), detail)
    return Headline(name, compact(change, 4, signed=True), detail)


def _tables(comparison: "Comparison") -> dict[str, pd.DataFrame]:
    tables = {title: frame.rename(columns=in_words) for title, frame in comparison._shown().items()}
    return tables | {"Totals": tables["Totals"].assign(Measure=tables["Totals"]["Measure"].map(in_words))}
