"""The dimensions along which components are indexed, with the user's names for their positions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.case.game import Game

#: For each part of an axis's key: its label, the names, and which name stands at each position.
_Parts = list[tuple[str, Sequence[str], Indices]]


def _plain(label: str, names: Sequence[str]) -> _Parts:
    return [(label, names, np.arange(len(names)))]


def _state(game: Game) -> _Parts:
    node: _Parts = [("node", game.tree.names, game.states.node)] if game.tree.named else []
    return node + ([("period", game.states.period_names, game.states.period)] if game.states.periods_named else [])


_AXES: dict[str, Callable[[Game], _Parts]] = {
    "state": _state,
    "node": lambda g: _plain("node", g.tree.names) if g.tree.named else [],
    "market": lambda g: _plain("market", g.demand.names),
    "plant": lambda g: _plain("plant", g.plants.names),
    "firm": lambda g: _plain("firm", g.firms.names),
    "cap": lambda g: _plain("cap", g.caps.names),
    "route": lambda g: [("plant", g.plants.names, g.routes.plant), ("market", g.demand.names, g.routes.market)],
    "seller": lambda g: [("firm", g.firms.names, g.sellers.firm), ("market", g.demand.names, g.sellers.market)],
    "link": lambda g: [
        ("market", g.demand.names, g.demand.link_market),
        ("other", g.demand.names, g.demand.link_other),
    ],
    "emitter": lambda g: [("cap", g.caps.names, g.caps.emitter_cap), ("plant", g.plants.names, g.caps.emitter_plant)],
}


def key_parts(game: Game, axes: Sequence[str], positions: Sequence[Indices]) -> _Parts:
    """The labelled names of the cells at `positions`, which holds one index array per axis."""
    return [
        (label, names, codes[position])
        for axis, position in zip(axes, positions, strict=True)
        for label, names, codes in _AXES[axis](game)
    ]


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of an array over `axes` that a component has, in row-major order."""

    axes: tuple[str, ...]
    where: Mask

    def keys(self, game: Game) -> list[object]:
        """Pyomo indices; `[None]` if the case names none of these axes."""
        parts = key_parts(game, self.axes, np.nonzero(self.where))
        columns = [np.array(names, dtype=object)[codes].tolist() for _, names, codes in parts]
        return list(zip(*columns, strict=True)) if len(columns) > 1 else columns[0] if columns else [None]

    def names(self, game: Game, cell: int) -> dict[str, str]:
        positions = [position[cell : cell + 1] for position in np.nonzero(self.where)]
        return {label: names[codes[0]] for label, names, codes in key_parts(game, self.axes, positions)}
