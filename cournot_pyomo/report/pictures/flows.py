"""Sales from plants to markets: ribbons while they can be followed, and a grid beyond that."""

import numpy as np
from matplotlib.axes import Axes

from cournot_pyomo.arrays import Floats, Indices, sum_by
from cournot_pyomo.report.marks import BLUES, MOST_ROWS, add_colour_key, largest
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.view import View, significant
from cournot_pyomo.report.style import INK, PALETTE, Chart, new_chart, short
from cournot_pyomo.report.ticks import compact

_MOST_CELLS = 300  # along each side of the grid
_MOST_NAMES = 30
_GAP = 0.085  # between the ends of ribbons, as a share of all sales; room for a name beside the thinnest


def draw(view: View, node: object = None, period: object = None) -> Picture:
    game, span = view.game, view.span(node, period)
    routes, sold = game.routes, significant(span.mean(view.at.sales))
    plants, markets = _busiest(routes.plant, sold), _busiest(routes.market, sold)
    shown = np.isin(routes.plant, plants) & np.isin(routes.market, markets)
    flows = np.zeros((len(plants), len(markets)))
    flows[np.searchsorted(plants, routes.plant[shown]), np.searchsorted(markets, routes.market[shown])] = sold[shown]
    rows, columns = _banded(flows)
    sources = [game.plants.names[plant] for plant in plants[rows]]
    sinks = [game.markets.names[market] for market in markets[columns]]
    flows = flows[np.ix_(rows, columns)]

    mean = "mean " * (len(span.states) > 1)
    used = f"{np.count_nonzero(sold):,} of {len(sold):,} routes carry trade"
    if len(sources) <= MOST_ROWS and len(sinks) <= len(PALETTE):
        chart, reading = _ribbons(flows, sources, sinks), f"A ribbon's width is the {mean}quantity sold"
    else:
        part = "" if sold[~shown].sum() == 0 else f" among the {_MOST_CELLS} busiest plants and markets"
        chart = _grid(flows, sources, sinks)
        reading = f"Each cell is one route's {mean}sales{part}, with plants that serve the same markets together"
    return Picture(chart, f"Flows from plants to markets{span.words}", f"{reading}; {used}.")


def _busiest(end: Indices, sold: Floats) -> Indices:
    totals = sum_by(sold, end, int(end.max()) + 1)
    return np.sort(largest(totals, min(int(np.count_nonzero(totals)), _MOST_CELLS)))


def _banded(flows: Floats) -> tuple[Indices, Indices]:
    """Orders that bring large flows near the diagonal, by placing each end at the mean of its partners."""
    rows, columns = np.arange(flows.shape[0]), np.arange(flows.shape[1])
    weights = flows + 1e-12 * flows.max(initial=0.0)
    for _ in range(20 if flows.any() else 0):
        rows = np.argsort(weights @ np.argsort(columns) / weights.sum(axis=1), kind="stable")
        columns = np.argsort(np.argsort(rows) @ weights / weights.sum(axis=0), kind="stable")
    return rows, columns


def _ribbons(flows: Floats, sources: list[str], sinks: list[str]) -> Chart:
    chart, (axes,) = new_chart(height=max(3.2, 0.8 + 0.36 * len(sources)))
    gap = _GAP * flows.sum()
    starts = _ends(axes, sources, flows.sum(axis=1), gap, side=0)[:, None] + np.cumsum(flows, axis=1) - flows
    stops = _ends(axes, sinks, flows.sum(axis=0), gap, side=1) + np.cumsum(flows, axis=0) - flows
    across = np.linspace(0, 1, 30)
    eased = across**2 * (3 - 2 * across)
    for cell in zip(*np.nonzero(flows), strict=True):
        edge = starts[cell] + (stops[cell] - starts[cell]) * eased
        label = f"{sources[cell[0]]} to {sinks[cell[1]]}"
        axes.fill_between(across, edge, edge + flows[cell], color=PALETTE[cell[1]], alpha=0.6, lw=0, label=label)
    axes.set_xlim(-0.02, 1.02)
    axes.margins(y=0.03)
    axes.invert_yaxis()
    axes.set_axis_off()
    return chart


def _ends(axes: Axes, names: list[str], totals: Floats, gap: float, *, side: int) -> Floats:
    """Draw and name the plants (side 0) or the markets (side 1), and return where each begins."""
    tops = np.cumsum(totals + gap) - totals - gap / 2 - (totals + gap).sum() / 2
    outward = 2 * side - 1
    axes.bar(side + 0.01 * outward, totals, 0.02, tops, color=PALETTE[: len(names)] if side else INK)
    axes.use_sticky_edges = False
    for name, top, total in zip(names, tops, totals, strict=True):
        axes.annotate(
            f"{short(name, 16)}  {compact(total)}",
            (side + 0.02 * outward, top + total / 2),
            xytext=(5 * outward, 0),
            textcoords="offset points",
            ha="left" if side else "right",
            va="center",
            fontsize=9,
            annotation_clip=False,
        )
    return tops


def _grid(flows: Floats, sources: list[str], sinks: list[str]) -> Chart:
    chart, (axes,) = new_chart(height=5.6 if len(sinks) <= _MOST_NAMES else 4.4)
    image = axes.imshow(np.ma.masked_equal(flows, 0), cmap=BLUES, vmin=0, aspect="auto", interpolation="none")
    add_colour_key(chart, image, "Quantity sold")
    for axis, names, noun in ((axes.xaxis, sinks, "markets"), (axes.yaxis, sources, "plants")):
        named = names if len(names) <= _MOST_NAMES else []
        axis.set_ticks(range(len(named)), [short(name, 14) for name in named], fontsize=8)
        axis.set_label_text("" if named else f"{len(names):,} {noun}")
    axes.tick_params(axis="x", labelrotation=90)
    axes.grid(False)
    return chart
