"""Reading a method's own options, and refusing the cases that it cannot handle."""

from collections.abc import Mapping
from math import nan
from typing import Any

from cournot_pyomo.errors import UsageError, unknown
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.price_tax import PriceTax
from cournot_pyomo.market.game import Game

#: The features whose payoffs and limits say all that a round of best responses needs.
UNDERSTOOD = (*CLASSIC, PriceTax)


class Options:
    """Values may be text, as they are when they come from a command line."""

    def __init__(self, method: str, given: Mapping[str, Any], known: tuple[str, ...]) -> None:
        for name in given:
            if name not in known:
                raise unknown(f"{method} option", name, known)
        self._given = given

    def share(self, name: str) -> float | None:
        if name not in self._given:
            return None
        if not 0 < self._number(name) <= 1:
            raise UsageError(
                f"{name} is {self._given[name]!r}, but is the share of each step that is taken. "
                "Give a number above 0 and at most 1, where 1 takes the whole step."
            )
        return self._number(name)

    def count(self, name: str, default: int) -> int:
        if name not in self._given:
            return default
        if not (self._number(name) >= 0 and self._number(name).is_integer()):
            raise UsageError(f"{name} is {self._given[name]!r}. Give a whole number of 0 or more.")
        return int(self._number(name))

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """The first choice is the default."""
        value = str(self._given.get(name, choices[0])).lower().replace("_", "-")
        if value not in choices:
            raise unknown(name, self._given[name], choices)
        return value

    def _number(self, name: str) -> float:
        try:
            return nan if isinstance(self._given[name], bool) else float(self._given[name])
        except (TypeError, ValueError):
            return nan


def refuse_shared_limits(method: str, game: Game) -> None:
    limited = game[Caps].limited.any(axis=0)
    if limited.any():
        raise UsageError(
            f"{method} cannot handle the limit of cap {game[Caps].names[int(limited.argmax())]!r}: the "
            "firms share it, and here each chooses alone. Use relaxation, or replace the limit by a tax."
        )


def refuse_unsuitable(method: str, game: Game) -> None:
    refuse_others(game, UNDERSTOOD, method, "Use ipopt or slcp.")
    if (game.weight <= 0).any():
        node = game.tree.names[game.states.node[int(game.weight.argmin())]]
        raise UsageError(
            f"{method} cannot handle node {node!r}, whose probability is 0: nothing done there changes "
            "a firm's expected profit. Remove the node, or use ipopt or slcp."
        )
