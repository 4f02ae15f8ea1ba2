"""Games on the same tree and periods, side by side as one game in which they never meet."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Indices
from cournot_pyomo.case.game import Game, Plants

_PARTS = ("demand", "firms", "plants", "routes", "caps", "investment")
#: The arrays that hold positions, and the part whose names they count.
_POINTS_INTO = {
    "link_market": "demand",
    "link_other": "demand",
    "market": "demand",
    "firm": "firms",
    "plant": "plants",
    "emitter_plant": "plants",
    "emitter_cap": "caps",
}


def union(games: Sequence[Game]) -> Game:
    """Of games with the same names. Each takes an equal block of the markets, plants, firms and caps."""
    parts = {name: _joined([getattr(game, name) for game in games], games[0]) for name in _PARTS}
    parts["plants"] = replace(parts["plants"], **_shared_formulas([game.plants for game in games]))
    return replace(games[0], **parts)


def _joined(parts: list[Any], first: Game) -> Any:
    joined: dict[str, Any] = {}
    for field in fields(parts[0]):
        values = [getattr(part, field.name) for part in parts]
        if field.name == "names":
            joined["names"] = tuple(f"{copy}:{name}" for copy, names in enumerate(values) for name in names)
        elif isinstance(values[0], tuple):
            joined[field.name] = tuple(entry for entries in values for entry in entries)
        elif field.name in _POINTS_INTO:
            size = len(getattr(first, _POINTS_INTO[field.name]).names)
            joined[field.name] = np.concatenate([held + copy * size for copy, held in enumerate(values)])
        else:
            joined[field.name] = np.concatenate(values, axis=-1)
    return type(parts[0])(**joined)


def _shared_formulas(parts: list[Plants]) -> dict[str, Any]:
    distinct: dict[Formula, int] = {}

    def renumbered(plants: Plants) -> Indices:
        numbers = [distinct.setdefault(formula, len(distinct)) for formula in plants.formulas]
        return np.array([*numbers, -1])[plants.formula]

    formula = np.hstack([renumbered(plants) for plants in parts])
    return {"formula": formula, "formulas": tuple(distinct)}
