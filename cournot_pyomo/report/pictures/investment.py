"""Who builds, and when."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.report import marks
from cournot_pyomo.report.marks import Groups
from cournot_pyomo.report.picture import Picture, position_of
from cournot_pyomo.report.pictures.view import View, bracketed, significant
from cournot_pyomo.report.style import ORANGE, add_legend, new_chart
from cournot_pyomo.report.ticks import compact


def draw(view: View, node: object = None) -> Picture:
    tree = view.game.tree
    if node is not None:
        built = view.at.investment[position_of("node", node, tree.names * tree.named)]
        return _by_plant(view, built, "Capacity ordered", bracketed([node]))
    by_stage = sum_by(view.at.investment.T * tree.unconditional_probability, tree.depth, len(tree.levels)).T
    if significant(by_stage.sum(axis=1))[1:].any():
        return _by_stage(view, by_stage)
    return _by_plant(view, by_stage[0], "Capacity ordered at the start", "")


def _by_plant(view: View, built: Floats, measure: str, where: str) -> Picture:
    able = np.flatnonzero(view.game[Investment].allowed(view.game.tree).any(axis=0))
    plants = Groups.largest([view.game.plants.names[plant] for plant in able], built[able], "plant")
    amounts = plants.totals(significant(built[able]))
    texts = [compact(amount, 4) for amount in amounts]
    chart = marks.bar_chart(plants.names, amounts, plants.colours([ORANGE]), measure, texts)
    return Picture(chart, f"Investment by plant{where}", f"{measure} comes to {compact(amounts.sum(), 4)}.")


def _by_stage(view: View, built: Floats) -> Picture:
    game = view.game
    stages = game.tree.depth[game[Investment].allowed(game.tree).any(axis=1)].max() + 1
    layers = view.firms.layers(sum_by(significant(built[:stages]), game.plants.firm, len(game.firms.names)))
    chart, (axes,) = new_chart()
    for (name, colour, values), base in marks.stacked(layers):
        axes.bar(range(stages), values, 0.65, base, color=colour, label=name, ec="white", lw=0.5)
    marks.release_margins(axes)
    marks.stage_axis(axes, stages)
    axes.set_ylabel("Expected capacity ordered")
    add_legend(chart, marks.swatches(layers))
    total, first = compact(built.sum(), 4), compact(built[0].sum(), 4)
    caption = f"Firms expect to order {total} in all, {first} of it at the start."
    return Picture(chart, "Investment by stage and firm", caption)
