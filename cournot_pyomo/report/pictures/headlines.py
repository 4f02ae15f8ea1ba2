"""The few figures that open an equilibrium's page."""

import math

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.report.page import Headline
from cournot_pyomo.report.pictures.shares import mean_concentration
from cournot_pyomo.report.pictures.view import View
from cournot_pyomo.report.style import short
from cournot_pyomo.report.ticks import compact, percent
from cournot_pyomo.text import counted


def headlines(view: View) -> list[Headline]:
    return [_price(view), *_market_power(view), *_welfare(view), *_quantity_or_emissions(view)]


def _price(view: View) -> Headline:
    price, states = view.at.price, view.game.state_count
    name, means = "Mean price" if states > 1 else "Price", view.span().mean(price)
    if len(means) > 1:
        return Headline(f"{name}s", _range(means), f"across {counted(len(means), 'market')}")
    return Headline(name, compact(means[0], 4), f"from {_range(price)}" if states > 1 else "per unit")


def _market_power(view: View) -> list[Headline]:
    weight, sizes = view.game.weight, view.market_sizes
    revenue = weight @ view.seller_revenue.sum(axis=1)
    if revenue <= 0:
        return []
    markup = weight @ (view.at.sales * view.price_parts["markup"]).sum(axis=1)
    hhi = np.average(np.nan_to_num(mean_concentration(view, view.span())), weights=sizes)
    return [
        Headline("Markup", percent(markup / revenue), "of revenue"),
        Headline("Concentration", compact(hhi), "mean HHI" if view.at.price.size > 1 else "HHI, of 10,000"),
    ]


def _welfare(view: View) -> list[Headline]:
    welfare = view.result.welfare
    basis = "expected present value" if view.game.tree.named else "in total"
    amounts = {"Profit": welfare["profit"], "Consumer surplus": welfare["consumer_surplus"]}
    if public := welfare["tax_revenue"] + welfare["permit_revenue"]:
        amounts["Tax and permits"] = public
    return [
        Headline(name, compact(amount, 4), basis if math.isfinite(amount) else "see the notes")
        for name, amount in amounts.items()
    ]


def _quantity_or_emissions(view: View) -> list[Headline]:
    """Whichever can be given as one figure."""
    game, expected = view.game, "expected total" if view.game.tree.named else "in total"
    if len(game.caps.names) == 1:
        emitted = (view.expected_duration @ view.at.emission_rate)[0]
        return [Headline(f"Emissions of {short(game.caps.names[0])}", compact(emitted, 4), expected)]
    if len(game.demand.names) == 1:
        return [Headline("Quantity", compact((view.expected_duration @ view.at.quantity)[0], 4), expected)]
    return []


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys([compact(values.min()), compact(values.max())]))
