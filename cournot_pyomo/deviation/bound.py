"""A ceiling on what each firm can gain, for profits that are concave.

A concave profit lies below its tangent plane. Adding price × room for each of the firm's limits can only raise
it, whatever those prices are, so long as none is negative. What is left is linear, and its greatest value within
the bounds on the choices can be read off. The tangent comes from the payoff, and the model's rents are only a
guess at good prices: a mistake in the conditions can make this ceiling higher, but never too low.
"""

import numpy as np

from cournot_pyomo.algebra.cells import Cells
from cournot_pyomo.algebra.expressions import Expression
from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.algebra.valuation import accumulated
from cournot_pyomo.arrays import Floats
from cournot_pyomo.deviation.scales import Scales
from cournot_pyomo.market.model import Outcome, Prospect

_ONE_ROW = np.zeros((1, 1), dtype=np.intp)


@np.errstate(all="ignore")
def gain_ceiling(at: Outcome, scales: Scales, held: Point) -> Floats:
    """[F]; NaN where profit has no slope."""
    game, payoff = at.game, at.model.payoff
    here, layout = Prospect(payoff, at, at.point), payoff.layout

    def weighted(amount: Expression, cells: Cells) -> Expression:
        return game.weight_of(cells.rows.name)[:, None] * amount

    def by_firm(amounts: Floats, cells: Cells) -> Floats:
        return game.by_firm(np.where(cells.mask, amounts, 0.0).sum(axis=0), cells.columns.name)

    terms = [(sign * weighted(amount, cells), cells) for _, sign, cells, amount in payoff.accounts]
    ceiling = np.zeros(len(game.firms.names))
    for price, cells, room, _ in payoff.limits:
        terms.append((weighted(np.maximum(getattr(at, price), 0.0) * room, cells), cells))
        ceiling += by_firm(here.value(terms[-1][0]), cells)
    evaluation = here.evaluation()
    _, columns, slopes = layout.entries([(*term, _ONE_ROW) for term in terms], evaluation)
    totals = [(d.function, d.cells, layout.numbers[name]) for name, d in payoff.definitions.items()]
    through_totals = layout.jacobian(totals, evaluation, layout.size).T
    slope = layout.point(accumulated(through_totals, np.bincount(columns, slopes, layout.size)))
    for name, choice in payoff.choices.items():
        least, most = scales.bounds(choice, held)
        ceiling += by_firm(
            slope[name] * (np.where(slope[name] > 0, most, least) - getattr(at, name)), choice.variable.cells
        )
    return np.maximum(ceiling, 0.0)
