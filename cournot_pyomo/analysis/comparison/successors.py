"""Which firms of two games to set against each other, when owners have merged or split."""

from collections import defaultdict

from cournot_pyomo.market.game import Game
from cournot_pyomo.text import listing, quote

Successors = dict[str, str]  # a firm that only one side has, and the row that counts it


def joined_firms(before: Game, after: Game) -> tuple[Successors, Successors]:
    """The firms of `before` that have been taken over, and those of `after` that a dissolved firm left."""
    merged = _sole_owners(before, after)
    gone = set(before.firms.names) - set(after.firms.names) - merged.keys()
    return merged, {firm: parent for firm, parent in _sole_owners(after, before).items() if parent in gone}


def joining_notes(successors: Successors, side: str) -> list[str]:
    members = defaultdict(list)
    for firm, row in successors.items():
        members[row].append(firm)
    return [
        f"{side.capitalize()}: the row of {quote(row)} includes {listing(firms)}." for row, firms in members.items()
    ]


def _sole_owners(game: Game, other: Game) -> Successors:
    """The firms that `other` lacks, and whose plants all have one owner there."""
    owner_there, owners = _owners(other), defaultdict(set)
    for plant, firm in _owners(game).items():
        if plant in owner_there:
            owners[firm].add(owner_there[plant])
    present = set(other.firms.names)
    return {firm: found.pop() for firm, found in owners.items() if len(found) == 1 and firm not in present}


def _owners(game: Game) -> dict[str, str]:
    return {plant: game.firms.names[firm] for plant, firm in zip(game.plants.names, game.plants.firm, strict=True)}
