"""One market in one state, with its demand read from price to quantity."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.game import Curve, Game
from cournot_pyomo.economics.batches import Batch
from cournot_pyomo.economics.demand import price_slopes, prices
from cournot_pyomo.economics.position import built_capacity
from cournot_pyomo.economics.start import typical_quantities
from cournot_pyomo.errors import UsageError, unknown
from cournot_pyomo.methods.supply.bisection import bracket
from cournot_pyomo.text import figure

_SPAN = np.geomspace(1e-8, 1e8, 961)  # of a typical quantity


def state_named(game: Game, name: object) -> int:
    """A state by its node or period, or by both as `node/period`."""
    if name is None:
        return 0
    names = ["/".join(game.state_key(state)) for state in range(game.state_count)]
    wanted = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
    if wanted not in names:
        raise unknown("state", wanted, filter(None, names))
    return names.index(wanted)


class Market:
    """`game` holds that state alone. `quantities` and `prices` trace the falling stretch of demand."""

    def __init__(self, whole: Game, state: int) -> None:
        _refuse_links(whole, state)
        self.game = Batch(np.array([state]), whole.states.node[[state]]).game(whole)
        self.typical_quantity = float(typical_quantities(self.game)[0, 0])
        quantities = self.typical_quantity * _SPAN
        price, steepness = self._curve(quantities)
        falling = np.isfinite(price) & np.isfinite(steepness) & (steepness > 0)
        falling[1:] &= ~(price[1:] > price[:-1])  # a pole
        if falling.sum() < 2:
            raise UsageError(
                f"The price in market {whole.demand.names[0]!r} does not fall with quantity, so no demand "
                "can be read off at a given price. Give it a slope, or use solve."
            )
        first = int(falling.argmax())
        stretch = slice(first, first + int(np.append(falling[first:], False).argmin()))
        self.quantities, self.prices = quantities[stretch], price[stretch]
        self.steepnesses = steepness[stretch]
        linear = whole.demand.curve[0] == Curve.LINEAR
        self.highest_price = self.game.demand.intercept[0, 0] if linear else self.prices[0]

    def check_prices(self, low: float, high: float) -> None:
        curve = self.game.demand.curve[0]
        if curve == Curve.ISOELASTIC and low <= 0:
            raise UsageError("Isoelastic demand is infinite at a price of 0. Start the prices above 0.")
        if curve == Curve.FORMULA and not self.prices[-1] <= low < high <= self.prices[0]:
            raise UsageError(
                f"The price formula falls only from {figure(self.prices[0])} to {figure(self.prices[-1])}. "
                "Choose prices between those."
            )

    def demand(self, price: Floats) -> Floats:
        """D(p)"""
        demand = self.game.demand
        if demand.curve[0] == Curve.LINEAR:
            return np.maximum(demand.intercept[0, 0] - price, 0.0) / demand.slope[0, 0]
        if demand.curve[0] == Curve.ISOELASTIC:
            ratio = price / demand.reference_price[0, 0]
            return demand.reference_quantity[0, 0] * ratio ** (1 / demand.exponent[0, 0])
        least = np.full(price.shape, self.quantities[0])
        return bracket(lambda quantity: demand.formula(0)(quantity) < price, least, self.quantities[-1])[0]

    def steepness(self, price: Floats) -> Floats:
        """−1/D′(p): how far one more unit lowers the price."""
        return self._curve(self.demand(price))[1]

    def _curve(self, quantity: Floats) -> tuple[Floats, Floats]:
        demand, column = self.game.demand, quantity[:, None]
        return prices(demand, column)[:, 0], -price_slopes(demand, column)[0][:, 0]


def _refuse_links(game: Game, state: int) -> None:
    """An effective supply curve exists only where a firm's choice depends on nothing but this one price."""
    if len(game.demand.names) > 1:
        raise UsageError(
            f"A supply curve needs a case with one market, and this has {len(game.demand.names)} markets. "
            "Make a case of the one market, or use solve."
        )
    node, limited = game.states.node[state], np.isfinite(game.caps.limit)
    binding = limited[node] | (game.caps.on_path & limited.any(axis=0))
    if binding.any():
        raise UsageError(
            f"Cap {game.caps.names[int(binding.argmax())]!r} has a limit, so supply depends on a "
            "permit price as well. Replace the limit by a tax equal to the permit price that solve reports."
        )
    may_build = game.investment.allowed & (game.investment.limit > 0)
    expands = built_capacity(game, may_build.astype(float))[node] > 0
    if expands.any():
        raise UsageError(
            f"The capacity of plant {game.plants.names[int(expands.argmax())]!r} depends on investment, "
            "and so on other states' prices. Give it the capacity that solve reports and no investment_cost."
        )
