"""The headline figures of two equilibria, and what must be said about consumer surplus."""

import numpy as np
import pandas as pd

from cournot_pyomo.market.features.demand.gain import Gain
from cournot_pyomo.market.model import Outcome
from cournot_pyomo.market.results import COMPARED, WELFARE, measures

COLUMNS = ["measure", "before", "after", "change"]


def totals_table(before: Outcome, after: Outcome, gain: Gain) -> pd.DataFrame:
    old, new = _measures(before), _measures(after)
    levels = {name: (old.get(name, np.nan), new.get(name, np.nan)) for name in old | new}
    changes = {name: later - earlier for name, (earlier, later) in levels.items()}
    others = sum(changes[name] for name in WELFARE if name != "consumer_surplus")
    straight = gain.on_straight_path if np.isfinite(gain.on_straight_path) else np.nan
    exact = np.nan if gain.depends_on_path else straight
    changes |= {"consumer_surplus": exact, "total_welfare": exact + others}
    rows = [(name, *levels[name], changes[name]) for name in levels]
    if gain.depends_on_path and np.isfinite(straight):
        rows += [
            ("consumer_surplus_on_straight_path", np.nan, np.nan, straight),
            ("total_welfare_on_straight_path", np.nan, np.nan, straight + others),
        ]
    return pd.DataFrame(rows, columns=COLUMNS)


def surplus_notes(totals: pd.DataFrame, gain: Gain) -> list[str]:
    if not np.isfinite(gain.on_straight_path):
        return [
            "The change in consumer surplus, and so in total welfare, is left blank: demand differs "
            "between the two sides where surplus has no finite level."
        ]
    notes = []
    if gain.depends_on_path:
        notes.append(
            "Cross effects between markets are not symmetric, so the change in consumer surplus and in "
            "total welfare depends on the path. It is given only for the straight line between quantities."
        )
    elif not np.isfinite(totals.set_index("measure").loc["consumer_surplus", ["before", "after"]]).all():
        notes.append("Consumer surplus has no finite level, but its change is finite and is given.")
    if not gain.same_demand:
        notes.append(
            "Demand or the weight of a state differs between the two sides. Each surplus is measured on "
            "its own curves, so the change includes that shift and not only the effect of prices."
        )
    return notes


def _measures(at: Outcome) -> dict[str, float]:
    found = measures(at)
    for compared in (compared for compared in COMPARED if compared.in_totals):
        expected = at.game.tree.unconditional_probability @ np.nan_to_num(compared.values(at))
        names = at.game.axes[compared.axes[1]].keys[0].names
        found |= {f"{compared.name}: {name}": total for name, total in zip(names, expected.tolist(), strict=True)}
    return found
