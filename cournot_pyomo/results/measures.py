"""The few figures that sum up a whole equilibrium."""

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, sum_by
from cournot_pyomo.economics.accounts import concentration, firm_accounts
from cournot_pyomo.economics.position import Position
from cournot_pyomo.economics.surplus import consumer_surplus

_WELFARE = ("consumer_surplus", "profit", "tax_revenue", "permit_revenue")
MEASURES = ("price", "quantity", "hhi", "lerner_index", *_WELFARE, "total_welfare")


def measures(at: Position) -> dict[str, float]:
    """Money is an expected present value. The quantity is an expected sum, and is not discounted."""
    return measures_by_block(at, 1)[0]


@np.errstate(invalid="ignore", divide="ignore")
def measures_by_block(at: Position, blocks: int) -> list[dict[str, float]]:
    """For a game made of that many equal blocks of markets, firms and caps, the measures of each."""
    game, weight = at.game, at.game.weight[:, None]

    def total(values: Floats, weights: Floats, owner: Indices | None = None) -> Floats:
        """`owner` is the market of each column, where the blocks may differ in their number of columns."""
        sums = np.where(weights != 0, values * weights, 0.0).sum(axis=0)
        if owner is not None:
            sums = sum_by(sums, owner, len(game.demand.names))
        return sums.reshape(blocks, len(sums) // blocks).sum(axis=1)

    sold, market = weight * at.quantity, game.sellers.market
    volume, spending = total(at.quantity, weight), total(at.price, sold)
    untraded_price = total(at.price, weight) / total(np.ones_like(sold), weight)
    found = {
        "price": np.where(volume > 0, spending / volume, untraded_price),
        "quantity": total(at.quantity, game.expected_duration[:, None]),
        "hhi": total(concentration(at), sold) / volume,
        "lerner_index": total(at.markup, weight * at.firm_sales, market) / np.where(spending > 0, spending, np.nan),
        "consumer_surplus": total(consumer_surplus(game.demand, at.quantity), weight),
        "profit": firm_accounts(at)["profit"].reshape(blocks, -1).sum(axis=1),
        "tax_revenue": total(game.caps.tax * at.emission_rate, weight),
        "permit_revenue": total(at.scarcity_price * at.emissions, game.tree.weight[:, None]),
    }
    found["total_welfare"] = np.sum([found[name] for name in _WELFARE], axis=0)
    return [dict(zip(found, row, strict=True)) for row in np.column_stack(list(found.values())).tolist()]
