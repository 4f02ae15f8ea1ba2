"""Which variables and terms a game's model has. Games of equal structure differ only in numbers."""

from dataclasses import dataclass, fields

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import accumulate_down


@dataclass(frozen=True, eq=False)
class Structure:
    """Apart from names and `Game.sellers`, which follows from it, this is all that the builders may read."""

    state_count: int
    node_of_state: Indices  # [S] all 0 when nothing depends on nodes
    parent: Indices  # [N]
    route_plant: Indices  # [R]
    route_market: Indices  # [R]
    plant_firm: Indices  # [P]
    strategic: Mask  # [F] conduct above 0
    curve: Indices  # [M]
    price_formulas: tuple[Formula | None, ...]
    link_market: Indices  # [L]
    link_other: Indices  # [L]
    link_is_power: Mask  # [L]
    sloped: Mask  # [P] marginal cost varies with output
    powered: Mask  # [P] and not linearly
    cost_formulas: tuple[Formula, ...]
    cost_formula: Indices  # [S, P]
    has_transport: bool
    congested: Mask  # [R] has a transport slope
    route_limited: Mask  # [R]
    plant_limited: Mask  # [S, P]
    may_invest: Mask  # [N, P]
    investment_limited: Mask  # [N, P]
    decided_at: Indices  # [N, P]
    has_built: Mask  # [N, P] some investment can be in service
    on_path: Mask  # [C]
    cap_limited: Mask  # [N, C]
    emitter_cap: Indices  # [E]
    emitter_plant: Indices  # [E]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and all(
            _same(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )


def structure_of(game: Game) -> Structure:
    plants, routes, demand, caps = game.plants, game.routes, game.demand, game.caps
    may_invest, cap_limited = game.investment.allowed, np.isfinite(caps.limit)
    # Leaving out nodes that nothing refers to lets batches from anywhere in a tree share one model.
    nodes = slice(None if may_invest.any() or cap_limited.any() else 0)
    return Structure(
        state_count=game.state_count,
        node_of_state=game.states.node if nodes.stop is None else np.zeros(game.state_count, dtype=np.intp),
        parent=game.tree.parent[nodes],
        route_plant=routes.plant,
        route_market=routes.market,
        plant_firm=plants.firm,
        strategic=game.firms.conduct != 0,
        curve=demand.curve,
        price_formulas=demand.formulas,
        link_market=demand.link_market,
        link_other=demand.link_other,
        link_is_power=demand.link_is_power,
        sloped=(plants.cost_slope != 0).any(axis=0),
        powered=(plants.cost_power != 1).any(axis=0),
        cost_formulas=plants.formulas,
        cost_formula=plants.formula,
        has_transport=bool(routes.transport_cost.any()),
        congested=routes.transport_slope != 0,
        route_limited=np.isfinite(routes.capacity),
        plant_limited=np.isfinite(plants.capacity),
        may_invest=may_invest[nodes],
        investment_limited=(may_invest & np.isfinite(game.investment.limit))[nodes],
        decided_at=game.decided_at[nodes],
        has_built=(
            accumulate_down(game, np.where(game.decided_at >= 0, 1.0, 0.0), 1.0) > 0 if may_invest.any() else may_invest
        )[nodes],
        on_path=caps.on_path,
        cap_limited=cap_limited[nodes],
        emitter_cap=caps.emitter_cap,
        emitter_plant=caps.emitter_plant,
    )


def _same(one: object, other: object) -> bool:
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other  # type: ignore[arg-type]
