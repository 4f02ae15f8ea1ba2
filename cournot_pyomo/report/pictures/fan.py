"""The spread of the price from stage to stage."""

import numpy as np
from matplotlib.artist import Artist

from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.market.timing import Tree
from cournot_pyomo.report.marks import stage_axis, widen_if_flat
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.view import View, bracketed, quantiles
from cournot_pyomo.report.style import BLUE, INK, add_legend, new_chart
from cournot_pyomo.report.ticks import compact

_BANDS = (("Middle 50%", 0.25, "#7db8dd"), ("Middle 90%", 0.05, "#b5d7ec"), ("Full range", 0.0, "#dcebf5"))
_MOST_DOTS = 40


def trading_stages(tree: Tree) -> dict[int, Indices]:
    """The nodes that trade, at each stage that has any."""
    trading = (level[tree.duration[level] > 0] for level in tree.levels)
    return {stage: nodes for stage, nodes in enumerate(trading) if len(nodes)}


def _bands(spreads: list[tuple[Floats, Floats]]) -> list[tuple[str, str, Floats, Floats]]:
    """From the inside out, leaving out any that has no width or is the same as the next."""
    bands: list[tuple[str, str, Floats, Floats]] = []
    for name, tail, colour in reversed(_BANDS):
        low, high = np.transpose(
            [
                quantiles(prices, chances, [tail, 1 - tail]) if tail else [prices.min(), prices.max()]
                for prices, chances in spreads
            ]
        )
        if (high > low).any() and not (bands and np.array_equal((low, high), bands[0][2:])):
            bands.insert(0, (name, colour, low, high))
    return bands


def draw(view: View, market: object = None, period: object = None) -> Picture:
    tree, place = view.game.tree, view.market(market)
    prices, stages = view.node_prices(place, period), trading_stages(tree)
    spreads = [(prices[nodes], tree.unconditional_probability[nodes]) for nodes in stages.values()]
    means = [np.average(values, weights=chances if chances.any() else None) for values, chances in spreads]

    chart, (axes,) = new_chart(height=3.5)
    key: list[tuple[Artist, str]] = [(axes.plot(list(stages), means, color=INK, label="Mean")[0], "Mean")]
    for depth, (name, colour, low, high) in enumerate(_bands(spreads)):
        band = axes.fill_between(list(stages), low, high, color=colour, lw=0, zorder=1 - depth / 10, label=name)
        key.append((band, name))
    if len(prices) <= _MOST_DOTS:
        key.append((axes.plot(tree.depth, prices, "o", color=BLUE, mec="white")[0], "Node"))
    stage_axis(axes, len(tree.levels))
    widen_if_flat(axes.set_ylim, prices)
    axes.set(xlim=(min(stages) - 0.1, max(stages) + 0.1), ylabel="Price")
    add_legend(chart, key)

    last = spreads[-1][0]
    spread = f", where nodes range from {compact(last.min())} to {compact(last.max())}" * (len(last) > 1)
    caption = f"The expected price goes from {compact(means[0])} to {compact(means[-1])} at the last stage{spread}."
    title = f"Price by stage{view.in_market(place)}{bracketed([] if period is None else [period])}"
    return Picture(chart, title, caption)
