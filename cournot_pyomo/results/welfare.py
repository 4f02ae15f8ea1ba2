"""Welfare totals, as expected present values."""

import numpy as np

from cournot_pyomo.economics.accounts import firm_accounts, public_revenue
from cournot_pyomo.economics.position import Position
from cournot_pyomo.economics.surplus import consumer_surplus


@np.errstate(invalid="ignore")
def welfare_totals(at: Position) -> dict[str, float]:
    """Consumer surplus, and with it the total, is infinite or NaN where `surplus_note` says why."""
    likely = at.game.weight > 0
    parts = {
        "consumer_surplus": float(
            at.game.weight[likely] @ consumer_surplus(at.game.demand, at.quantity).sum(axis=1)[likely]
        ),
        "profit": float(firm_accounts(at)["profit"].sum()),
        **public_revenue(at),
    }
    return {**parts, "total": sum(parts.values())}


def surplus_note(surplus: float) -> str | None:
    if np.isnan(surplus):
        return (
            "Consumer surplus depends on the path of integration, because cross effects between markets are not "
            "symmetric, so it and total welfare are left blank."
        )
    if np.isinf(surplus):
        return "Consumer surplus is infinite, as spending does not fall to 0 with quantity. Changes in it are finite."
    return None
