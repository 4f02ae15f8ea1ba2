"""What makes up the price."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.report import marks
from cournot_pyomo.report.marks import Groups
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.view import View, price_layers, ratio, significant
from cournot_pyomo.report.style import INK, add_legend
from cournot_pyomo.report.ticks import compact


def draw(view: View, market: object = None, node: object = None, period: object = None) -> Picture:
    """One bar for each market or, within one market, for each firm."""
    game, span, routes = view.game, view.span(node, period), view.game.routes
    place = view.market(market) if market is not None or len(game.markets.names) == 1 else None
    if place is None:
        noun, names, member, sales = "market", game.markets.names, routes.market, view.at.sales
    else:
        noun, names, member = "firm", game.firms.names, game.plants.firm[routes.plant]
        sales = view.at.sales * (routes.market == place)
    sold = sum_by(span.mean(sales), member, len(names))
    groups = Groups.largest(names, sold, noun)
    rows = np.flatnonzero(significant(groups.totals(sold)))

    def per_unit(values: Floats) -> Floats:
        amounts = sum_by(span.mean(sales * values), member, len(names))
        return ratio(groups.totals(amounts), groups.totals(sold))[rows]

    layers = price_layers({name: per_unit(part) for name, part in view.price_parts.items()})
    price = per_unit(np.where(sales > 0, view.at.price[:, routes.market], 0.0))
    chart, axes = marks.row_chart([groups.names[row] for row in rows], "Per unit sold", extra_height=0.55)
    marks.stack_rows(axes, layers)
    (marker,) = axes.plot(price, range(len(rows)), "D", color=INK, markersize=5, label="Price")
    marks.label_rows(axes, [compact(value, 4) for value in price], "Price")
    add_legend(chart, [*marks.swatches(layers), (marker, "Price")])
    caption = (
        f"Each bar adds up to the {noun}'s price, as a mean weighted by sales; costs are those of a plant's "
        "last unit, rents come from scarce capacity, and markup from market power."
    )
    return Picture(chart, f"What makes up the price{view.in_market(place)}{span.words}", caption)
