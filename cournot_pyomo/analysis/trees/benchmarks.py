"""The two benchmarks of a tree: perfect foresight, and the plan for mean data."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cournot_pyomo.analysis.consumers import Gain, gain_on_same_curves
from cournot_pyomo.analysis.solves import Series, check_notes, uninterrupted
from cournot_pyomo.analysis.trees.means import mean_case
from cournot_pyomo.analysis.trees.paths import certain_game, path_to, without_trade
from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.case.case import Case
from cournot_pyomo.economics.accounts import firm_accounts
from cournot_pyomo.economics.position import Position, accumulate_down
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.problem import build_model
from cournot_pyomo.results.welfare import welfare_totals
from cournot_pyomo.solving.plan import Plan, Progress
from cournot_pyomo.solving.session import solve
from cournot_pyomo.tables.problems import CaseError
from cournot_pyomo.text import quote

_ALMOST = 1 - 1e-6  # of a limit, which then counts as reached


class Benchmark(NamedTuple):
    payoffs: Floats  # each firm's profit, then consumer surplus
    consumers: Gain  # over the equilibrium
    failure: str = ""
    notes: tuple[str, ...] = ()


def payoffs_at(at: Position) -> Floats:
    return np.append(firm_accounts(at)["profit"], welfare_totals(at)["consumer_surplus"])


def _failed(at: Position, failure: str) -> Benchmark:
    return Benchmark(np.full(len(at.game.firms.names) + 1, np.nan), Gain(np.nan, False, True), failure)


def wait_and_see(at: Position, plan: Plan, progress: Progress | None) -> Benchmark:
    tree, series = at.game.tree, Series(plan)
    chance = tree.unconditional_probability
    leaves = np.flatnonzero(tree.is_leaf & (chance > 0))
    payoffs, gains, checks = [], [], Counter[str]()
    leaves = leaves[np.argsort(tree.depth[leaves], kind="stable")]  # paths of one length share a model
    for done, leaf in enumerate(leaves.tolist()):
        if progress:
            progress("wait and see", done, len(leaves))
        path = path_to(at.game, leaf)
        game = certain_game(at.game, path)
        if game.state_count:
            verdict, found, check = series.solve(game)
            cause = "" if verdict.status == "solved" else f"is {verdict.status}. {verdict.message}"
            checks[check] += 1
        else:
            found = without_trade(game)
            cause = "" if np.isfinite(found.investment).all() else "pays for endless building through salvage."
        if cause:
            return _failed(at, f"wait_and_see is blank, because the path to {quote(tree.names[leaf])} {cause}")
        payoffs.append(payoffs_at(found))
        gains.append(gain_on_same_curves(game, at.quantity[path.states], found.quantity))
    straight, uneven, _ = zip(*gains, strict=True)
    consumers = Gain(float(chance[leaves] @ straight), any(uneven), True)
    checks.pop("not_needed", None)
    return Benchmark(chance[leaves] @ np.array(payoffs), consumers, notes=tuple(check_notes(checks, "path")))


def expected_value_plan(case: Case, found: Equilibrium, options: Mapping[str, Any]) -> Benchmark:
    game, at = case.game, found._position
    root = int(game.tree.levels[0][0])
    if not game.investment.allowed[root].any():
        note = "No plant can invest at the root, so there is no plan to fix and vss is 0."
        return Benchmark(payoffs_at(at), Gain(0.0, False, True), notes=(note,))
    blank = "expected_value_plan is blank, because"
    try:
        mean = uninterrupted(solve(mean_case(case), **options))
    except CaseError as error:
        return _failed(at, f"{blank} the mean data are no valid case: {error}")
    if not mean.solved:
        return _failed(at, f"{blank} the game with mean data is {mean.status}. {mean.message}")
    model = build_model(case)
    for plant in np.flatnonzero(game.investment.allowed[root]):
        amount = float(mean._position.investment[0, plant])
        model.investment[game.tree.names[root], game.plants.names[plant]].fix(amount)
    held = uninterrupted(solve(model, start=found, **options))
    if not held.solved:
        return _failed(at, f"{blank} under that plan the tree is {held.status}. {held.message}")
    consumers = gain_on_same_curves(game, at.quantity, held._position.quantity)
    notes = (*mean._verdict.notes, *held._verdict.notes, *_open_permit_prices(held._position))
    return Benchmark(payoffs_at(held._position), consumers, notes=notes)


def _open_permit_prices(at: Position) -> list[str]:
    """A plan can fill a cap exactly. Then nothing divides the margin between permits and capacity."""
    game, caps = at.game, at.game.caps
    adjusts = ((at.output > 0) & (at.output < _ALMOST * at.available))[:, caps.emitter_plant] & (caps.rate != 0)
    by_state = sum_by(adjusts, caps.emitter_cap, len(caps.names))
    by_node = sum_by(by_state.T, game.states.node, len(game.tree.names)).T
    adjusting = np.where(caps.on_path, accumulate_down(game, by_node, 1.0), by_node)
    used = np.where(caps.on_path, at.cumulative_emissions, at.emissions)
    undecided = ((used >= _ALMOST * caps.limit) & (used > 0) & (adjusting == 0)).any(axis=0)
    return [
        f"Under the plan for mean data, capacity just fills cap {quote(caps.names[cap])}. Its permit price, "
        "and so the firms' expected_value_plan and vss, need not be unique."
        for cap in np.flatnonzero(undecided)
    ]
