"""Pictures of what changes from one equilibrium to another."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.comparison.compare import Comparison
from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.report import marks
from cournot_pyomo.report.marks import MOST_ROWS, Layer
from cournot_pyomo.report.page import in_words
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.duration import draw_curve, time_axis
from cournot_pyomo.report.pictures.view import View, ratio
from cournot_pyomo.report.style import BLUE, GREY, INK, MUTED, ORANGE, RED, add_legend, new_chart
from cournot_pyomo.report.ticks import compact, percent

_STRAIGHT = "_on_straight_path"
_EMISSIONS = "emissions: "
_ROUNDING = 1e-7  # a change smaller than this share of the level is the solvers' doing


class Sides:
    """The two sides of a comparison, and its totals by measure."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.views: tuple[View, View] = View(comparison.before), View(comparison.after)
        self.names = ("Perfect competition", "Equilibrium") if comparison.against_competition else ("Before", "After")
        self.totals = comparison.totals.set_index("measure")

    @property
    def emissions(self) -> pd.DataFrame:
        rows = self.totals[self.totals.index.str.startswith(_EMISSIONS)]
        return rows.rename(index=lambda measure: measure.removeprefix(_EMISSIONS))

    def change(self, measure: str) -> float:
        """Where it depends on the path, along the straight one."""
        before, after, change = self.totals.loc[measure, ["before", "after", "change"]]
        return self.totals["change"].get(measure + _STRAIGHT, _beyond_rounding(change, before, after))

    @property
    def depends_on_path(self) -> bool:
        return f"consumer_surplus{_STRAIGHT}" in self.totals.index

    def side_by_side(self, figures: Callable[[View], tuple[Sequence[str], Floats]]) -> pd.DataFrame:
        """`before` and `after` by name; blank where a side lacks the name."""
        sides = [pd.Series(values, index=list(names)) for names, values in map(figures, self.views)]
        return pd.concat(sides, axis=1, keys=["before", "after"], sort=False)


def draw_welfare(sides: Sides) -> Picture:
    changes = {name: sides.change(name) for name in ("consumer_surplus", "profit", "tax_revenue", "permit_revenue")}
    parts = {
        name: change for name, change in changes.items() if np.isfinite(change) and (change or "revenue" not in name)
    }
    total, steps = sides.change("total_welfare"), np.array(list(parts.values()))
    rows = parts | ({"total_welfare": total} if np.isfinite(total) else {})
    ends = np.cumsum(steps)

    chart, axes = marks.row_chart([in_words(name) for name in rows], "Change", extra_height=0.3)
    axes.barh(range(len(steps)), steps, 0.68, ends - steps, color=np.where(steps < 0, RED, BLUE), label="Parts")
    if np.isfinite(total):
        axes.barh(len(steps), total, 0.68, color=INK, label="Total")
    joined = np.arange(len(rows) - 1)
    axes.vlines(ends[joined], joined - 0.34, joined + 1.34, color=MUTED, linewidth=0.8)
    marks.release_margins(axes)
    marks.label_rows(axes, [compact(change, 4, signed=True) for change in rows.values()])
    caption = "The change in consumer surplus is undefined, so there is no total"
    if np.isfinite(total):
        path = ", along the straight path between the quantities" * sides.depends_on_path
        caption = f"The parts add up to a change in total welfare of {compact(total, 4, signed=True)}{path}"
    return Picture(chart, "Who gains and who loses", f"{caption}.")


def draw_prices(sides: Sides, node: object = None, period: object = None) -> Picture:
    table = sides.side_by_side(lambda view: (view.game.markets.names, view.span(node, period).mean(view.at.price)))
    return _paired_bars(
        sides, table, _mean(sides, "price", node, period), "market", sides.views[0].span(node, period).words
    )


def draw_output(sides: Sides, node: object = None, period: object = None) -> Picture:
    table = sides.side_by_side(lambda view: (view.game.plants.names, view.span(node, period).mean(view.at.output)))
    measure, where = _mean(sides, "output", node, period), sides.views[0].span(node, period).words
    return _paired_bars(sides, table.fillna(0.0), measure, "plant", where)


def draw_profits(sides: Sides) -> Picture:
    return _paired_bars(sides, sides.comparison.profits.set_index("firm"), "profit", "firm")


def draw_investment(sides: Sides) -> Picture:
    table = sides.side_by_side(
        lambda view: (view.game.plants.names, view.game.tree.unconditional_probability @ view.at.investment)
    ).fillna(0.0)
    return _paired_bars(sides, table[table.any(axis=1)], "expected investment", "plant")


def draw_emissions(sides: Sides) -> Picture:
    return _paired_bars(sides, sides.emissions, "emissions", "cap")


def draw_lerner(sides: Sides) -> Picture:
    view = sides.views[1]
    names, span = view.game.firms.names, view.span()
    markups = np.where(view.at.sold > 0, view.at.markup, 0.0) * view.at.sold
    margin, revenue = (
        sum_by(span.mean(money), view.game.sellers.firm, len(names)) for money in (markups, view.seller_revenue)
    )
    firms = marks.Groups.largest(names, revenue, "firm")
    indices = ratio(firms.totals(margin), firms.totals(revenue))
    texts = ["no sales" if np.isnan(index) else percent(index) for index in indices]
    chart = marks.bar_chart(
        firms.names, np.nan_to_num(indices), firms.colours([ORANGE]), "Markup as a share of revenue", texts
    )
    marks.show_percentages(chart.axes[0].xaxis)
    caption = "Firms are ranked by revenue; under perfect competition every index is 0."
    return Picture(chart, "Lerner index by firm", caption)


def draw_duration(sides: Sides, market: object = None) -> Picture:
    after = sides.views[1]
    shared = shared_markets(sides)
    name = shared[0] if market is None else market
    chart, (axes,) = new_chart(height=3.4)
    lines = [
        (draw_curve(axes, view.at.price[:, view.market(name)], view.game.expected_duration, colour, side), side)
        for view, colour, side in zip(sides.views, (GREY, BLUE), sides.names, strict=True)
    ]
    marks.include_zero(axes)
    time_axis(axes)
    axes.set_ylabel("Price")
    add_legend(chart, lines)
    caption = "Each side's prices are sorted from high to low, so the gap shows whether peaks or troughs move."
    return Picture(chart, f"Price duration{after.in_market(after.market(name))}", caption)


def shared_markets(sides: Sides) -> list[str]:
    """Those on both sides, the largest first."""
    before, after = sides.views
    ranked = (after.game.markets.names[market] for market in np.argsort(-after.market_sizes, kind="stable"))
    return [name for name in ranked if name in before.game.markets.names]


def _mean(sides: Sides, measure: str, node: object, period: object) -> str:
    return "mean " * any(len(view.span(node, period).states) > 1 for view in sides.views) + measure


def _beyond_rounding(change: float, before: float, after: float) -> float:
    level = max(abs(before), abs(after))
    return 0.0 if np.isfinite(level) and abs(change) <= _ROUNDING * level else change


def _paired_bars(sides: Sides, table: pd.DataFrame, measure: str, noun: str, where: str = "") -> Picture:
    before, after = table["before"].to_numpy(float), table["after"].to_numpy(float)
    changes = np.array([_beyond_rounding(new - old, old, new) for old, new in zip(before, after, strict=True)])
    rows = marks.largest(np.nan_to_num(changes))
    layers = [Layer(sides.names[0], GREY, before[rows]), Layer(sides.names[1], BLUE, after[rows])]
    chart, axes = marks.row_chart(table.index[rows].tolist(), measure.capitalize(), extra_height=0.6)
    for (side, colour, values), shift in zip(layers, (-0.19, 0.19), strict=True):
        axes.barh(np.arange(len(rows)) + shift, np.nan_to_num(values), 0.38, color=colour, label=side)
    marks.label_rows(axes, [_change_text(before[row], changes[row]) for row in rows], "Change")
    add_legend(chart, marks.swatches(layers))

    top = rows[0]
    caption = f"No {noun} that is on both sides has a change in {measure}"
    if np.nan_to_num(changes[top]):
        old, new = compact(before[top], 4), compact(after[top], 4)
        lead = f"The largest change is for {table.index[top]}," if len(table) > 1 else "It goes"
        caption = f"{lead} from {old} to {new}"
    if len(table) > MOST_ROWS:
        caption += f"; these are the {MOST_ROWS} of {len(table):,} {noun}s that change most"
    return Picture(chart, f"{measure.capitalize()} by {noun}{where}", f"{caption}.")


def _change_text(before: float, change: float) -> str:
    if np.isnan(change):
        return "one side only"
    share = f" ({percent(change / before, signed=True)})" if change and before > 0.1 * abs(change) else ""
    return compact(change, signed=True) + share
