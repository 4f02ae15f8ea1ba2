"""A sweep as the pictures see it: what was varied, how, and what came of each run."""

from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.sweeps.sweep import Sweep
from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.report.picture import position_of

#: The columns of `runs` that are drawn, in words.
MEASURES = {
    "price": "Mean price paid",
    "quantity": "Quantity",
    "hhi": "HHI",
    "profit": "Total profit",
    "consumer_surplus": "Consumer surplus",
    "total_welfare": "Total welfare",
}
_BINS = 5


class Factor:
    """One axis. Unless every value is a finite number, its levels are names, placed at 0, 1, 2 and so on."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name = name
        self.numeric = bool(pd.api.types.is_numeric_dtype(values) and np.isfinite(values).all())
        self.level: Indices  # of each run
        self.level, levels = pd.factorize(values, sort=self.numeric, use_na_sentinel=False)
        self.labels = [_label(level) for level in levels]
        self.places: Floats = np.asarray(levels if self.numeric else range(len(levels)), dtype=float)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def x(self) -> Floats:
        """The place of each run."""
        return self.places[self.level]

    def means(self, values: Floats) -> Floats:
        """Of the runs at each level or, with many numbers, in each fifth of them; from low to high."""
        group = self.level * _BINS // len(self) if self.numeric and len(self) > _BINS else self.level
        return pd.Series(values).groupby(group).mean().dropna().to_numpy()

    def effect(self, values: Floats) -> float:
        means = self.means(values)
        return float(np.ptp(means)) if len(means) else 0.0


class Design:
    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.runs = sweep, sweep.runs
        self.failed: np.ndarray = (self.runs["status"] != "solved").to_numpy()
        factors = [Factor(name, self.runs[name]) for name in sweep.axes]
        self.factors: list[Factor] = [factor for factor in factors if len(factor) > 1] or factors[:1]

    @cached_property
    def is_grid(self) -> bool:
        """Whether every combination of the levels was run once."""
        combinations = np.unique([factor.level for factor in self.factors], axis=1).shape[1]
        return prod(map(len, self.factors)) == combinations == len(self.runs)

    @property
    def is_sample(self) -> bool:
        """Whether the runs are better read as draws than as steps along one or two axes."""
        if len(self.factors) > 1:
            return len(self.factors) > 2 or not self.is_grid
        steps = np.diff(self.factors[0].level)
        return not self.is_grid or bool((steps > 0).any() and (steps < 0).any())

    def factor(self, name: object) -> Factor:
        return self.factors[position_of("varied axis", name, [factor.name for factor in self.factors])]

    def values(self, measure: str) -> Floats:
        """NaN for a run that failed, and for a figure that is not finite."""
        values = self.runs[measure].to_numpy(float)
        return np.where(np.isfinite(values) & ~self.failed, values, np.nan)

    def has(self, measure: str) -> bool:
        return bool(np.isfinite(self.values(measure)).any())

    def measure(self, name: object) -> str:
        known = [measure for measure in MEASURES if self.has(measure)]
        return known[position_of("measure", name, known)]

    @property
    def keeps_weights(self) -> bool:
        """Whether the case's own probabilities and durations hold in every run."""
        return not any(name.lower().startswith(("nodes.", "periods.")) for name in self.sweep.axes)

    def by_name(self, table: str, label: str, column: str, *, mean: bool) -> pd.DataFrame:
        """A row for each run and a column for each name: the mean over states, or the expected sum."""
        rows, game = getattr(self.sweep, table), self.sweep.case.game
        tree, states, weight = game.tree, game.states, np.ones(len(rows))
        if tree.named and table != "profits":
            chance = tree.weight * tree.duration if mean else tree.unconditional_probability
            weight *= chance[pd.Index(tree.names).get_indexer(rows["node"])]
        if states.periods_named and table == "prices":  # the periods of the first node stand for all
            weight *= states.duration[pd.Index(states.period_names).get_indexer(rows["period"])]
        parts = pd.DataFrame({"amount": rows[column] * weight, "weight": weight})
        sums = parts.groupby([rows["run"], rows[label]], sort=False).sum()
        figures = sums["amount"] / sums["weight"] if mean else sums["amount"]
        return figures.unstack().reindex(index=self.runs["run"], columns=rows[label].unique())


def _label(value: object) -> str:
    if pd.isna(value):
        return "blank"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
