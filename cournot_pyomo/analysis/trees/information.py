"""`tree_values`: what foresight, and planning for more than the mean, are worth to each party."""

from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.findings import Findings, with_rows
from cournot_pyomo.analysis.series import series_plan, uninterrupted
from cournot_pyomo.analysis.trees.benchmarks import Benchmark, expected_value_plan, payoffs_at, wait_and_see
from cournot_pyomo.analysis.trees.scenarios import TAIL, TREE_RESULTS, ScenarioOutcomes, check_tail, check_tree
from cournot_pyomo.equilibrium.plan import Progress
from cournot_pyomo.equilibrium.session import solve
from cournot_pyomo.market.case import as_case
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others
from cournot_pyomo.market.features.price_tax import PriceTax
from cournot_pyomo.market.model import Outcome

#: The features for which a path on its own, and mean data, have a meaning.
UNDERSTOOD = (*CLASSIC, PriceTax)


def tree_values(
    case: Any, *, tail: float = TAIL, progress: Progress | None = None, **solver_options: Any
) -> "TreeValues":
    """Each party's payoff in equilibrium, with foresight, and under the plan for mean data; see `.table`.

    `case` is a Case with a tree, or its path. The keywords are those of `scenario_outcomes`.
    """
    plan = series_plan(solver_options)
    check_tail(tail)
    case = as_case(case)
    check_tree(case)
    refuse_others(case.game, UNDERSTOOD, "tree_values", "Use scenario_outcomes.")
    scenarios = ScenarioOutcomes(uninterrupted(solve(case, progress=progress, **solver_options)), tail)
    if not scenarios.solved:
        return TreeValues(scenarios, None)
    found = scenarios.equilibrium
    foresight = wait_and_see(found._outcome, plan, progress)
    return TreeValues(scenarios, (foresight, expected_value_plan(case, found, plan, progress)))


class TreeValues(Findings):
    """`table` has a row for each firm and, last, one for consumers. What could not be solved is blank."""

    _family = TREE_RESULTS

    def __init__(self, scenarios: ScenarioOutcomes, benchmarks: tuple[Benchmark, Benchmark] | None) -> None:
        self.scenarios, self.equilibrium = scenarios, scenarios.equilibrium
        self._cases = scenarios._cases
        self.table = pd.DataFrame()
        self.solved, self.message, self.notes = False, scenarios.message, scenarios.notes
        if benchmarks:
            self.table = _table(self.equilibrium._outcome, *benchmarks)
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
def _table(at: Outcome, foresight: Benchmark, planned: Benchmark) -> pd.DataFrame:
    payoffs = payoffs_at(at)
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
