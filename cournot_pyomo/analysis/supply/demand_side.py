"""One market in one state, with its demand read from price to quantity."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.errors import UsageError, unknown
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others, state_model
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.features.demand.surplus import at_quantity
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.start import typical_quantities
from cournot_pyomo.text import figure

_SPAN = np.geomspace(1e-8, 1e8, 961)  # of a typical quantity
_SIGN_OFF = np.iinfo(np.int64).max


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
    """`game` holds that state alone. `quantities` and `prices` trace the falling part of demand."""

    def __init__(self, whole: Game, state: int) -> None:
        _refuse_links(whole, state)
        self.game = whole.within(np.array([state]))
        self.model = state_model(self.game)
        self.typical_quantity = float(typical_quantities(self.model)[0, 0])
        quantities = self.typical_quantity * _SPAN
        price, fall = self._curve(quantities)
        falling = np.isfinite(price) & np.isfinite(fall) & (fall > 0)
        falling[1:] &= ~(price[1:] > price[:-1])  # a pole
        if falling.sum() < 2:
            raise UsageError(
                f"The price in market {whole.markets.names[0]!r} does not fall with quantity, so no demand "
                "can be read off at a given price. Give it a slope, or use solve."
            )
        first = int(falling.argmax())
        part = slice(first, first + int(np.append(falling[first:], False).argmin()))
        self.quantities, self.prices = quantities[part], price[part]
        self.falls = fall[part]
        linear = whole[Demand].curve[0] == Curve.LINEAR
        self.highest_price = self.game[Demand].intercept[0, 0] if linear else self.prices[0]

    def check_prices(self, low: float, high: float) -> None:
        curve = self.game[Demand].curve[0]
        if curve == Curve.ISOELASTIC and low <= 0:
            raise UsageError("Isoelastic demand is infinite at a price of 0. Start the prices above 0.")
        if curve == Curve.FORMULA and not self.prices[-1] <= low < high <= self.prices[0]:
            raise UsageError(
                f"The price formula falls only from {figure(self.prices[0])} to {figure(self.prices[-1])}. "
                "Choose prices between those."
            )

    def demand(self, price: Floats) -> Floats:
        """D(p)"""
        demand = self.game[Demand]
        if demand.curve[0] == Curve.LINEAR:
            return np.maximum(demand.intercept[0, 0] - price, 0.0) / demand.slope[0, 0]
        if demand.curve[0] == Curve.ISOELASTIC:
            ratio = price / demand.reference_price[0, 0]
            return demand.reference_quantity[0, 0] * ratio ** (1 / demand.exponent[0, 0])
        [formula] = demand.by_formula()
        least = np.full(price.shape, self.quantities[0])
        return bracket(lambda quantity: formula(quantity) < price, least, self.quantities[-1])[0]

    def fall(self, price: Floats) -> Floats:
        """−1/D′(p): how far one more unit lowers the price."""
        return self._curve(self.demand(price))[1]

    def _curve(self, quantity: Floats) -> tuple[Floats, Floats]:
        at = at_quantity(self.model, quantity[:, None])
        return at.price[:, 0], np.broadcast_to(at.price_fall[:, 0], quantity.shape)


def _refuse_links(game: Game, state: int) -> None:
    """An effective supply curve exists only where a firm's choice depends on nothing but this one price."""
    refuse_others(game, CLASSIC, "A supply curve", "Use solve.")
    if any(formula.is_kinked for formula in game[Demand].by_formula()):
        raise UsageError("A supply curve cannot handle a kink in demand, where a price has no one slope. Use solve.")
    if len(game.markets.names) > 1:
        raise UsageError(
            f"A supply curve needs a case with one market, and this has {len(game.markets.names)} markets. "
            "Make a case of the one market, or use solve."
        )
    node, limited = game.states.node[state], game[Caps].limited
    binding = limited[node] | (game[Caps].on_path & limited.any(axis=0))
    if binding.any():
        raise UsageError(
            f"Cap {game[Caps].names[int(binding.argmax())]!r} has a limit, so supply depends on a "
            "permit price as well. Replace the limit by a tax equal to the permit price that solve reports."
        )
    expands = state_model(game).at({"investment": np.minimum(game[Investment].investment_limit, 1.0)}).built[node] > 0
    if expands.any():
        raise UsageError(
            f"The capacity of plant {game.plants.names[int(expands.argmax())]!r} depends on investment, "
            "and so on other states' prices. Give it the capacity that solve reports and no investment_cost."
        )


def bracket(is_past: Callable[[Floats], Mask], low: Any, high: Any) -> tuple[Floats, Floats]:
    """Neighbouring numbers in [low, high] between which `is_past` turns true. The ends are taken on trust."""
    below, above = (_ranks(np.array(end, dtype=float).view(np.int64)) for end in np.broadcast_arrays(low, high))
    while (open_ := below + 1 < above).any():
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        past = is_past(_ranks(middle).view(np.float64))
        below, above = np.where(open_ & ~past, middle, below), np.where(open_ & past, middle, above)
    return _ranks(below).view(np.float64), _ranks(above).view(np.float64)


def _ranks(bits: Any) -> Any:
    """Bit patterns as integers in the order of their floats. It is its own inverse."""
    return np.where(bits < 0, bits ^ _SIGN_OFF, bits)
