"""`tree_values`: what foresight, and planning for more than the mean, are worth to each party."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.consumers import Gain, gain_on_same_curves
from cournot_pyomo.analysis.findings import Findings, with_rows
from cournot_pyomo.analysis.scenarios import TAIL, TREE_RESULTS, ScenarioOutcomes, check_tail, check_tree
from cournot_pyomo.analysis.solves import Series, check_notes, series_plan, uninterrupted
from cournot_pyomo.analysis.trees.means import mean_case
from cournot_pyomo.analysis.trees.paths import certain_game, path_to
from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.case import Case
from cournot_pyomo.case.errors import CaseError, quote
from cournot_pyomo.economics.accounts import firm_accounts
from cournot_pyomo.economics.position import Position
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.problem import build_model
from cournot_pyomo.results.welfare import welfare_totals
from cournot_pyomo.solving.plan import Plan, Progress
from cournot_pyomo.solving.session import as_case, solve


class _Benchmark(NamedTuple):
    payoffs: Floats  # each firm's profit, then consumer surplus
    consumers: Gain  # over the equilibrium
    failure: str = ""
    notes: tuple[str, ...] = ()


def tree_values(
    case: Any, *, tail: float = TAIL, progress: Progress | None = None, **solver_options: Any
) -> "TreeValues":
    """Each party's payoff in equilibrium, with foresight, and under the plan for mean data; see `.table`.

    `case` is a Case with a tree, or its path. `tail` is as for `scenario_outcomes`, and the rest as for `solve`.
    """
    plan = series_plan(solver_options)
    check_tail(tail)
    case = as_case(case)
    check_tree(case)
    options = {**solver_options, "progress": progress}
    scenarios = ScenarioOutcomes(uninterrupted(solve(case, **options)), tail)
    if not scenarios.solved:
        return TreeValues(scenarios, None)
    found = scenarios.equilibrium
    foresight = _wait_and_see(found._position, plan, progress)
    return TreeValues(scenarios, (foresight, _expected_value_plan(case, found, options)))


class TreeValues(Findings):
    """`table` has a row for each firm and, last, one for consumers. What could not be solved is blank."""

    _family = TREE_RESULTS

    def __init__(self, scenarios: ScenarioOutcomes, benchmarks: tuple[_Benchmark, _Benchmark] | None) -> None:
        self.scenarios, self.equilibrium = scenarios, scenarios.equilibrium
        self._cases = scenarios._cases
        self.table = pd.DataFrame()
        self.solved, self.message, self.notes = False, scenarios.message, scenarios.notes
        if benchmarks:
            self.table = _table(self.equilibrium._position, *benchmarks)
            failures = [benchmark.failure for benchmark in benchmarks if benchmark.failure]
            self.solved = not failures
            self.message = " ".join(failures) or scenarios.message
            self.notes = tuple(dict.fromkeys([*self.notes, *benchmarks[0].notes, *benchmarks[1].notes]))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return with_rows({"tree_values": self.table, **self.scenarios.tables})

    def _details(self) -> dict[str, Any]:
        return {"tree_values": self.table.to_dict("records"), **self.scenarios._details()}

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Values": self.table, **self.scenarios._shown()}


@np.errstate(invalid="ignore")
def _table(at: Position, foresight: _Benchmark, planned: _Benchmark) -> pd.DataFrame:
    payoffs = _payoffs(at)
    return pd.DataFrame(
        {
            "party": [*at.game.firms.names, "consumers"],
            "equilibrium": payoffs,
            "wait_and_see": foresight.payoffs,
            "expected_value_plan": planned.payoffs,
            "evpi": np.append((foresight.payoffs - payoffs)[:-1], foresight.consumers.amount),
            "vss": np.append((payoffs - planned.payoffs)[:-1], 0.0 - planned.consumers.amount),
        }
    )


def _payoffs(at: Position) -> Floats:
    return np.append(firm_accounts(at)["profit"], welfare_totals(at)["consumer_surplus"])


def _failed(at: Position, failure: str) -> _Benchmark:
    return _Benchmark(np.full(len(at.game.firms.names) + 1, np.nan), Gain(np.nan, False, True), failure)


def _wait_and_see(at: Position, plan: Plan, progress: Progress | None) -> _Benchmark:
    tree, series = at.game.tree, Series(plan)
    chance = tree.unconditional_probability
    leaves = np.flatnonzero(tree.is_leaf & (chance > 0))
    payoffs, gains, checks = [], [], Counter[str]()
    leaves = leaves[np.argsort(tree.depth[leaves], kind="stable")]  # paths of one length share a model
    for done, leaf in enumerate(leaves.tolist()):
        if progress:
            progress("wait and see", done, len(leaves))
        path = path_to(at.game, leaf)
        found = series.solve(certain_game(at.game, path))
        if found.verdict.status != "solved":
            cause = (
                f"the path to {quote(tree.names[leaf])} is {found.verdict.status}. {found.verdict.message}"
            )
            return _failed(at, f"wait_and_see is blank, because {cause}")
        payoffs.append(_payoffs(found.at))
        gains.append(gain_on_same_curves(found.at.game, at.quantity[path.states], found.at.quantity))
        checks[found.check] += 1
    straight, uneven, _ = zip(*gains, strict=True)
    consumers = Gain(float(chance[leaves] @ straight), any(uneven), True)
    checks.pop("not_needed", None)
    return _Benchmark(chance[leaves] @ np.array(payoffs), consumers, notes=tuple(check_notes(checks, "path")))


def _expected_value_plan(case: Case, found: Equilibrium, options: Mapping[str, Any]) -> _Benchmark:
    game, at = case.game, found._position
    root = int(game.tree.levels[0][0])
    if not game.investment.allowed[root].any():
        note = "No plant can invest at the root, so there is no plan to fix and vss is 0."
        return _Benchmark(_payoffs(at), Gain(0.0, False, True), notes=(note,))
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
    held = uninterrupted(solve(model, **options))
    if not held.solved:
        return _failed(at, f"{blank} under that plan the tree is {held.status}. {held.message}")
    consumers = gain_on_same_curves(game, at.quantity, held._position.quantity)
    return _Benchmark(_payoffs(held._position), consumers, notes=(*mean._verdict.notes, *held._verdict.notes))
