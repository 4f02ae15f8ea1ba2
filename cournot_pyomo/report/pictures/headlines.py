"""The few figures that open an equilibrium's page."""

import math

from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.results import measures
from cournot_pyomo.report.page import Headline
from cournot_pyomo.report.pictures.view import View
from cournot_pyomo.report.style import short
from cournot_pyomo.report.ticks import compact, compact_range, percent
from cournot_pyomo.text import counted


def headlines(view: View) -> list[Headline]:
    figures = measures(view.at)
    return [_price(view), *_market_power(view, figures), *_welfare(view), *_quantity_or_emissions(view, figures)]


def _price(view: View) -> Headline:
    price, states = view.at.price, view.game.state_count
    name, means = "Mean price" if states > 1 else "Price", view.span().mean(price)
    if len(means) > 1:
        return Headline(f"{name}s", compact_range(means), f"across {counted(len(means), 'market')}")
    return Headline(name, compact(means[0], 4), f"range: {compact_range(price)}" if states > 1 else "per unit")


def _market_power(view: View, figures: dict[str, float]) -> list[Headline]:
    if not math.isfinite(figures["lerner_index"]):
        return []
    basis = "mean HHI" if view.at.price.size > 1 else "HHI, of 10,000"
    return [
        Headline("Markup", percent(figures["lerner_index"]), "of revenue"),
        Headline("Concentration", compact(figures["hhi"]), basis),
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


def _quantity_or_emissions(view: View, figures: dict[str, float]) -> list[Headline]:
    """Whichever can be given as one figure."""
    game, expected = view.game, "expected total" if view.game.tree.named else "in total"
    if len(game[Caps].names) == 1:
        emitted = (view.game.expected_duration @ view.at.emitting)[0]
        return [Headline(f"Emissions of {short(game[Caps].names[0])}", compact(emitted, 4), expected)]
    if len(game.markets.names) == 1:
        return [Headline("Quantity", compact(figures["quantity"], 4), expected)]
    return []
