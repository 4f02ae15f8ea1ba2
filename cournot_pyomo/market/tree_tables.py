"""The `nodes` and `demand` tables of a scenario tree, ready for `case.with_tables(**tables)`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo import limits
from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import refusal
from cournot_pyomo.market.case import Case
from cournot_pyomo.market.features.demand.curves import CURVE_NUMBERS
from cournot_pyomo.market.timing import PROBABILITY_TOLERANCE
from cournot_pyomo.tables.spelling import suggestion
from cournot_pyomo.text import listing, quote

ByLevel = float | Sequence[float]
_COLUMNS = [column.name for column in CURVE_NUMBERS]


def tree_from_growth(
    base: Case | Mapping[str, float],
    growth: Any,
    probabilities: Any = None,
    *,
    stages: int | None = None,
    column: str = "intercept",
    discount: ByLevel = 1.0,
    duration: ByLevel = 1.0,
) -> dict[str, pd.DataFrame]:
    """A tree in which each branch multiplies a column of `markets` by a factor.

    `base` holds the values at the root: a case (whose differences between periods are kept) or a dict by
    market. `growth` lists the stages, each a list of factors or a dict of them by branch name;
    `probabilities` has the same shape, and is even by default. With `stages`, give one stage to repeat.
    `discount` is a factor per level, or each level's discount to the root; `duration` is one or per level.
    """
    _check_column(column)
    if stages is not None:
        if not isinstance(stages, int | np.integer) or not 0 <= stages <= limits.TREE_NODES:
            raise refusal("nodes", f"stages cannot be {quote(stages)}; give a whole number, such as 3")
        growth, probabilities = [growth] * stages, [probabilities] * stages
    nodes, factors = _grow(_branchings(growth, probabilities))
    roots, kept = _root_values(base, column)
    if len(roots) * len(factors) > limits.MODEL_SIZE:
        raise refusal("demand", f"would pass the limit of {limits.MODEL_SIZE:,} rows; use a smaller tree")
    demand = roots.iloc[np.arange(len(roots)).repeat(len(factors))].reset_index(drop=True)
    demand.insert(1, "node", nodes.names * len(roots))
    demand[column] = np.outer(roots[column], factors).ravel()
    demand = demand if kept is None else pd.concat([demand, kept], ignore_index=True)
    return {"nodes": nodes.frame(discount, duration), "demand": demand}


def tree_from_paths(
    paths: Any,
    probabilities: Any = None,
    *,
    market: str | None = None,
    column: str = "intercept",
    discount: ByLevel = 1.0,
    duration: ByLevel = 1.0,
) -> dict[str, pd.DataFrame]:
    """A tree in which scenarios share a node for as long as their values have been the same.

    `paths` is a dict by scenario name, a list, or a DataFrame with a row for each scenario. A path lists the
    values of `column` in `market` from the root on, or is a dict of such lists by market. `probabilities`
    are those of whole scenarios, even by default. Leaves take the scenarios' names.
    """
    _check_column(column)
    if isinstance(paths, pd.DataFrame):
        paths = {name: row.loc[: row.last_valid_index()].to_numpy() for name, row in paths.iterrows()}
    scenarios = _named(paths, "paths", "scenario")
    chances = _chances(probabilities, list(scenarios), "the scenarios")
    first = next(iter(scenarios.values()))
    markets = list(first) if isinstance(first, Mapping) else [market]
    if None in markets or not markets:
        raise refusal("demand", "the paths belong to no market; name it with market=", column="market")
    nodes, values = _merge({str(name): _path(name, path, markets) for name, path in scenarios.items()}, chances)
    demand = {"market": [name for name in markets for _ in nodes.names], "node": nodes.names * len(markets)}
    demand[column] = np.transpose(values).ravel().tolist()
    return {"nodes": nodes.frame(discount, duration), "demand": pd.DataFrame(demand)}


@dataclass
class _Nodes:
    names: list[str] = field(default_factory=lambda: ["root"])
    parent: list[int] = field(default_factory=lambda: [-1])
    probability: list[float] = field(default_factory=lambda: [1.0])
    depth: list[int] = field(default_factory=lambda: [0])

    def add(self, name: str, parent: int, probability: float) -> int:
        self.names.append(name)
        self.parent.append(parent)
        self.probability.append(probability)
        self.depth.append(self.depth[parent] + 1)
        return len(self.names) - 1

    def frame(self, discount: ByLevel, duration: ByLevel) -> pd.DataFrame:
        depth = np.array(self.depth)
        discounts = self._by_level(discount, "discount")
        parents = [None, *(self.names[parent] for parent in self.parent[1:])]
        frame = pd.DataFrame({"node": self.names, "parent": parents, "probability": self.probability})
        frame["discount"] = discounts if np.ndim(discount) else discounts**depth
        return frame.assign(duration=self._by_level(duration, "duration"))

    def _by_level(self, given: ByLevel, column: str) -> Floats:
        values, levels = _numbers(given, column, dimensions=(0, 1)), max(self.depth) + 1
        if values.ndim and len(values) != levels:
            message = f"has {len(values)} values for {levels} levels; give one, or one per level, the root included"
            raise refusal("nodes", message, column=column)
        return np.broadcast_to(values, levels)[self.depth]


def _check_column(column: str) -> None:
    if column not in _COLUMNS:
        raise refusal("demand", f"is not a number column of markets; {suggestion(column, _COLUMNS)}", column=column)


def _numbers(given: Any, what: str, dimensions: tuple[int, ...] = (1,)) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (ValueError, TypeError, OverflowError):
        values = np.array(np.nan)
    if values.ndim not in dimensions or not values.size or not np.isfinite(values).all():
        raise refusal("nodes", f"{what} cannot be {quote(given)}; give a list of finite numbers")
    return values


def _named(given: Any, what: str, prefix: str) -> dict[Any, Any]:
    if isinstance(given, Mapping | pd.Series) and len(given):
        return dict(given.items())
    if isinstance(given, list | tuple | np.ndarray) and len(given):
        return {f"{prefix}{number}": item for number, item in enumerate(given, start=1)}
    raise refusal("nodes", f"{what} cannot be {quote(given)}; give a list, or a dict by name")


def _chances(given: Any, names: list[Any], of: str) -> Floats:
    if given is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(given, Mapping | pd.Series):
        if set(given.keys()) != set(names):
            raise refusal("nodes", f"the probabilities of {of} have other names; use {listing(names)}")
        given = [given[name] for name in names]
    chances = _numbers(given, f"the probabilities of {of}")
    if len(chances) != len(names) or chances.min() < 0 or abs(chances.sum() - 1) > PROBABILITY_TOLERANCE:
        message = f"is {quote(chances.tolist())} for {of}; give {len(names)} shares that sum to 1"
        raise refusal("nodes", message, column="probability")
    return chances


_Branch = tuple[str, float, float]  # its name if it has one, its factor and its probability


def _branchings(growth: Any, probabilities: Any) -> list[list[_Branch]]:
    if not isinstance(growth, list | tuple | np.ndarray) or any(map(np.isscalar, growth)):
        remedy = "give a list of stages, such as [[1.1, 0.9], [1.2, 1]], or one stage together with stages="
        raise refusal("nodes", f"growth cannot be {quote(growth)}; {remedy}")
    probabilities = [None] * len(growth) if probabilities is None else probabilities
    if not isinstance(probabilities, list | tuple | np.ndarray) or len(probabilities) != len(growth):
        raise refusal("nodes", f"growth has {len(growth)} stages; give probabilities for each", column="probability")
    branchings, width, count = [], 1, 1
    for number, (stage, chances) in enumerate(zip(growth, probabilities, strict=True), start=1):
        named = _named(stage, f"stage {number}", "")
        width *= len(named)
        if (count := count + width) > limits.TREE_NODES:
            raise refusal("nodes", f"would pass the limit of {limits.TREE_NODES:,}; use fewer stages or branches")
        names = [str(name) if isinstance(stage, Mapping | pd.Series) else "" for name in named]
        factors = _numbers(list(named.values()), f"the factors of stage {number}")
        branchings.append(list(zip(names, factors, _chances(chances, list(named), f"stage {number}"), strict=True)))
    return branchings


def _grow(branchings: list[list[_Branch]]) -> tuple[_Nodes, list[float]]:
    """Named branches give names such as `up.down`; others `t2n3`, for the third node of stage 2."""
    nodes, factors, level = _Nodes(), [1.0], [0]
    for stage, branches in enumerate(branchings, start=1):
        parents, level = level, []
        for parent in parents:
            stem = f"{nodes.names[parent]}." if parent else ""
            for name, factor, probability in branches:
                level.append(nodes.add(stem + name if name else f"t{stage}n{len(level) + 1}", parent, probability))
                factors.append(factors[parent] * float(factor))
        if len(nodes.names[-1]) > limits.NAME_LENGTH:
            raise refusal("nodes", "the names of the nodes grow too long; give the factors as lists, without names")
    return nodes, factors


def _root_values(base: Case | Mapping[str, float], column: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each market (and period) that has a value, and the rows of a case's own `demand`."""
    if not isinstance(base, Case):
        if not isinstance(base, Mapping | pd.Series):
            raise refusal("demand", f"base cannot be {quote(base)}; give a case, or a dict from market to {column}")
        values = _numbers([value for _, value in base.items()], "the base values")
        return pd.DataFrame({"market": list(base.keys()), column: values}), None
    kept = base.demand
    if kept is not None and "node" in kept and kept["node"].notna().any():
        raise refusal("demand", "already differs by node; start from a case without such rows", column="node")
    tables = [table for table in (base.markets, kept) if table is not None and column in table]
    key = ["market", "period"] if kept is not None and "period" in kept else ["market"]
    rows = [table.loc[table[column].notna(), [*table.columns.intersection(key), column]] for table in tables]
    if not sum(map(len, rows)):
        raise refusal("markets", "is blank for every market; choose the one to grow with column=", column=column)
    roots = pd.concat(rows).reindex(columns=[*key, column])
    return roots.drop_duplicates(key, keep="last"), kept


_Path = list[tuple[float, ...]]  # by level, the value in each market


def _path(name: object, path: Any, markets: list[Any]) -> _Path:
    by_market = path if isinstance(path, Mapping) else {markets[0]: path}
    series = [_numbers(by_market.get(market), f"path {quote(name)} in {quote(market)}") for market in markets]
    if len(by_market) != len(markets) or len(set(map(len, series))) > 1:
        raise refusal("nodes", f"path {quote(name)} is uneven; give equally long lists for {listing(markets)}")
    return list(zip(*(values.tolist() for values in series), strict=True))


def _merge(paths: dict[str, _Path], chances: Floats) -> tuple[_Nodes, _Path]:
    """While merging, `probability` holds a node's unconditional one."""
    nodes, values = _Nodes(probability=[chances.sum()]), [next(iter(paths.values()))[0]]
    children: dict[tuple[int, tuple[float, ...]], int] = {}
    ends = {}
    for (name, path), chance in zip(paths.items(), chances, strict=True):
        if path[0] != values[0]:
            remedy = "begin all with the same value (with duration 0, the root decides but does not trade)"
            raise refusal("nodes", f"path {quote(name)} starts at another value than the first; {remedy}")
        node = 0
        for level, value in enumerate(path[1:], start=1):
            if (node, value) not in children:
                children[node, value] = nodes.add(name if level == len(path) - 1 else f"{name}.{level}", node, 0)
                values.append(value)
            node = children[node, value]
            nodes.probability[node] += chance
        ends[name] = node
    siblings = Counter(nodes.parent)
    if early := [name for name, node in ends.items() if node in siblings]:
        raise refusal("nodes", f"path {quote(early[0])} ends where another goes on; make them equally long")
    reach = nodes.probability
    conditional = zip(reach[1:], nodes.parent[1:], strict=True)
    nodes.probability = [1.0, *(own / reach[up] if reach[up] else 1 / siblings[up] for own, up in conditional)]
    return nodes, values
