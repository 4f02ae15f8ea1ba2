"""How much better off consumers are at one point than at another, even where their surplus is infinite."""

from typing import NamedTuple

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask, positions, sum_by
from cournot_pyomo.market.features.demand.curves import Curves
from cournot_pyomo.market.features.demand.surplus import consumer_surplus, path_dependent, surplus_change
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.model import Model, Outcome

_CURVE_NUMBERS = ("intercept", "slope", "reference_price", "reference_quantity", "exponent")


class Gain(NamedTuple):
    """An expected present value. It is not finite if a surplus without a finite level changed its curve."""

    on_straight_path: float
    depends_on_path: bool
    same_demand: bool  # the same curves in the same states, with the same weights

    @property
    def amount(self) -> float:
        return np.nan if self.depends_on_path else self.on_straight_path


@np.errstate(invalid="ignore")
def consumers_gain(before: Outcome, after: Outcome) -> Gain:
    """Markets and states are matched by name. Those that differ contribute their whole surplus."""
    old, new = before.game, after.game
    state = positions(old.axes["state"].labels(), new.axes["state"].labels())
    market = positions(old.markets.names, new.markets.names)
    kept = _unchanged(old, new, state, market)
    kept_after = np.zeros(after.quantity.shape, dtype=bool)
    rows, columns = np.nonzero(kept)
    kept_after[state[rows], market[columns]] = True
    same = bool(kept.all() and kept_after.all())

    old_level, new_level = consumer_surplus(before), consumer_surplus(after)
    if np.isfinite(difference := _total(new, new_level) - _total(old, old_level)):
        return Gain(difference, False, same)
    moved = np.where(kept, after.quantity[np.ix_(state, market)], before.quantity)
    on_curves = gain_on_same_curves(before.model, before.quantity, moved)
    elsewhere = _total(new, np.where(kept_after, 0.0, new_level)) - _total(old, np.where(kept, 0.0, old_level))
    return Gain(on_curves.on_straight_path + elsewhere, on_curves.depends_on_path, same)


def gain_on_same_curves(model: Model, before: Floats, after: Floats) -> Gain:
    """From one [S, M] array of quantities to another."""
    game = model.game
    moved = (before != after) & (game.weight > 0)[:, None]
    uneven = path_dependent(model, before) | path_dependent(model, after)
    return Gain(_total(game, surplus_change(model, before, after)), bool((moved & uneven).any()), True)


def _total(game: Game, rates: Floats) -> float:
    likely = game.weight > 0
    return float(game.weight[likely] @ rates[likely].sum(axis=1))


def _unchanged(old: Game, new: Game, state: Indices, market: Indices) -> Mask:
    """[S, M] of `old`, where `new` has the same weight and the same curve, as have all linked markets."""
    one, other = old[Curves], new[Curves]
    alike = (market >= 0) & (one.curve == other.curve[market])
    alike &= [formula == other.formulas[match] for formula, match in zip(one.formulas, market, strict=True)]
    kept = ((state >= 0) & _equal(old.weight, new.weight[state]))[:, None] & alike
    for name in _CURVE_NUMBERS:
        kept &= _equal(getattr(one, name), getattr(other, name)[np.ix_(state, market)])
    return _whole_groups(one, kept & _same_links(old, new, state))


def _same_links(one: Game, other: Game, state: Indices) -> Mask:
    """[S, M] of `one`, where no link to or from the market came, went or changed."""
    mine, theirs = _links(one), _links(other)
    same = np.ones(one[Curves].intercept.shape, dtype=bool)
    column = {name: number for number, name in enumerate(one.markets.names)}
    for link in mine.keys() | theirs.keys():
        equal = link in mine and link in theirs and _equal(mine[link], theirs[link][state])
        for name in column.keys() & link[:2]:
            same[:, column[name]] &= equal
    return same


def _links(game: Game) -> dict[tuple[str, str, bool], Floats]:
    demand, names = game[Curves], game.markets.names
    ends = zip(demand.link_market, demand.link_other, demand.link_is_power, demand.cross_effect.T, strict=True)
    return {(names[j], names[k], bool(power)): effect for j, k, power, effect in ends}


def _whole_groups(demand: Curves, kept: Mask) -> Mask:
    source = np.concatenate([demand.link_market, demand.link_other])
    target = np.concatenate([demand.link_other, demand.link_market])
    while (spoilt := kept & (sum_by(~kept[:, source], target, len(demand.curve)) > 0)).any():
        kept = kept & ~spoilt
    return kept


def _equal(one: Floats, other: Floats) -> Mask:
    """Up to the rounding that another order of rows can cause."""
    return np.isclose(one, other, rtol=1e-13, atol=0)
