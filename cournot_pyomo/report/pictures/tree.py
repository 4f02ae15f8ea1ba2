"""The scenario tree with its prices and investment: labelled while small, and as blocks when large."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap

from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.timing import Tree
from cournot_pyomo.report.marks import (
    BLUES,
    ORANGES,
    add_colour_key,
    colour_scale,
    ink_on,
    show_percentages,
    stage_axis,
)
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.view import View, bracketed, significant
from cournot_pyomo.report.style import GREY, ORANGE, Chart, new_chart, short
from cournot_pyomo.report.ticks import compact, percent

_MOST_LEAVES, _MOST_STAGES = 9, 4  # of a tree whose every node is labelled
_MOST_SHAPES = 300  # beyond which an image is smaller than a drawing


def draw(view: View, market: object = None, period: object = None) -> Picture:
    tree, place = view.game.tree, view.market(market)
    prices, built = view.node_prices(place, period), significant(view.at.investment.sum(axis=1))
    price = "mean price" if period is None and len(view.game.states.period_names) > 1 else "price"
    figures = f"its {price}{view.in_market(place)}" + " and the capacity ordered there" * bool(built.any())
    if tree.is_leaf.sum() <= _MOST_LEAVES and len(tree.levels) <= _MOST_STAGES:
        chart, caption = (_labelled(tree, prices, built), f"Each node shows the chance of reaching it, {figures}.")
    else:
        chart = _blocks(tree, prices, built)
        caption = (
            f"Each of the {len(tree.names):,} nodes is a block to the right of its parent, as tall as it is "
            f"likely, and coloured by {figures}."
        )
    return Picture(chart, f"Scenario tree{bracketed([] if period is None else [period])}", caption)


def _bottoms(tree: Tree, heights: Floats, prices: Floats) -> Floats:
    """Where each node begins when siblings are piled up beside their parent, the lowest price first."""
    bottoms, filled = np.zeros((2, len(heights)))
    for level in tree.levels[1:]:
        for node in level[np.argsort(prices[level], kind="stable")]:
            parent = tree.parent[node]
            bottoms[node] = bottoms[parent] + filled[parent]
            filled[parent] += heights[node]
    return bottoms


def _labelled(tree: Tree, prices: Floats, built: Floats) -> Chart:
    leaves = tree.is_leaf.astype(float)
    for level in reversed(tree.levels[1:]):
        np.add.at(leaves, tree.parent[level], leaves[level])
    points = np.column_stack([tree.depth, _bottoms(tree, leaves, prices) + leaves / 2])
    chart, (axes,) = new_chart(height=1.1 + 0.64 * max(leaves.max(), 2))
    children = np.flatnonzero(tree.parent >= 0)
    branches = list(np.stack([points[tree.parent[children]], points[children]], axis=1))
    widths = 1 + 5 * tree.unconditional_probability[children]
    axes.add_collection(LineCollection(branches, colors=GREY, linewidths=widths))
    scale, letters = colour_scale(prices), 48 // len(tree.levels) - 5
    for node, (x, y) in enumerate(points):
        trades = np.isfinite(prices[node])
        fill = BLUES(0.7 * scale(prices[node])) if trades else "white"
        lines = [
            f"{short(tree.names[node], letters)}, {percent(tree.unconditional_probability[node])}",
            f"price {compact(prices[node], 4)}" if trades else "no trade",
            *[f"builds {compact(built[node])}"] * bool(built[node]),
        ]
        box = {"boxstyle": "round,pad=0.4", "fc": fill, "ec": ORANGE if built[node] else GREY}
        box["lw"] = 2 if built[node] else 0.6
        axes.text(x, y, "\n".join(lines), ha="center", va="center", fontsize=8.5, color=ink_on(fill), bbox=box)
    stage_axis(axes, len(tree.levels))
    axes.set(ylim=(0, leaves.max()), yticks=[])
    axes.spines["left"].set_visible(False)
    return chart


def _blocks(tree: Tree, prices: Floats, built: Floats) -> Chart:
    panels = [("Price", prices, BLUES)]
    if built.any():
        panels.append(("Capacity ordered", np.where(built > 0, built, np.nan), ORANGES))
    chart, grid = new_chart(1, len(panels), height=4.6, sharey=True)
    bottoms = _bottoms(tree, tree.unconditional_probability, prices)
    for axes, (name, values, colours) in zip(grid, panels, strict=True):
        blocks = _draw_blocks(axes, tree, bottoms, values, colours)
        add_colour_key(chart, blocks, name, location="top").ax.locator_params(nbins=3)
    grid[0].set(ylim=(0, 1), ylabel="Probability")
    show_percentages(grid[0].yaxis)
    return chart


def _draw_blocks(axes: Axes, tree: Tree, bottoms: Floats, values: Floats, colours: Colormap) -> PolyCollection:
    chance = tree.unconditional_probability
    x = tree.depth[:, None] + np.array([-0.47, 0.47, 0.47, -0.47])
    y = bottoms[:, None] + chance[:, None] * np.array([0, 0, 1, 1])
    blocks = PolyCollection(
        list(np.stack([x, y], axis=2)),
        array=np.ma.masked_invalid(values),
        cmap=colours.with_extremes(bad="#f1f2f4"),
        norm=colour_scale(values),
        linewidths=0,
        antialiased=False,
        rasterized=len(chance) > _MOST_SHAPES,
    )
    axes.add_collection(blocks)
    tall = chance > 0.012
    axes.hlines(bottoms[tall], x[tall, 0], x[tall, 1], color="white", linewidth=0.8)
    stage_axis(axes, len(tree.levels))
    axes.grid(False)
    return blocks
