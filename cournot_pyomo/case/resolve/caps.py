"""Limits by node, taxes by state, and who emits."""

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.case.game import Caps, Tree
from cournot_pyomo.case.resolve.overrides import Grid, Overrides
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables


def resolve_caps(tables: Tables, grid: Grid, review: Review) -> Caps:
    caps, tree = tables["caps"], grid.tree
    count = len(caps.names.values)
    emitter_cap, rate = tables.positions("emissions", "cap"), tables["emissions"].numbers("rate")
    on_path = _on_path(caps, review)
    _check_negative_limits(caps, emitter_cap[rate < 0], review)
    if on_path.any():
        _check_path_limits(caps, tables.positions("caps", "node"), on_path, tree, review)
    limit = Overrides(tables, "caps", Grid.of_nodes(tree), review).apply(np.full(count, np.inf), "limit")
    holds = np.where(on_path, tree.is_leaf[:, None], tree.duration[:, None] > 0)
    tax = np.zeros((1, count))
    if "tax" in caps.columns:
        tax = Overrides(tables, "caps", grid, review).apply(tax[0], "tax")
    return Caps(
        names=caps.names.values,
        on_path=on_path,
        limit=np.where(holds, limit, np.inf),
        tax=grid.full(tax),
        emitter_cap=emitter_cap,
        emitter_plant=tables.positions("emissions", "plant"),
        rate=rate,
    )


def _on_path(caps: Table, review: Review) -> Mask:
    on_path = np.zeros(len(caps.names.values), dtype=bool)
    if "scope" in caps.columns:
        scope, cap = caps.labels("scope"), caps.names.codes
        on_path[cap[scope.equals("path")]] = True
        message = "is node, but another row of this cap says path; use one scope, or two caps"
        review.rows(caps, scope.equals("node") & on_path[cap], "scope", message)
    return on_path


def _check_negative_limits(caps: Table, absorbed: Indices, review: Review) -> None:
    negative = caps.typed("limit") < 0
    if negative.any():
        message = "is negative and cannot be met, as no plant has a negative rate; write 0 or more"
        review.rows(caps, negative & ~np.isin(caps.names.codes, absorbed), "limit", message, breaks=False)


def _check_path_limits(caps: Table, node: Indices, on_path: Mask, tree: Tree, review: Review) -> None:
    midway = caps.given("limit") & on_path[caps.names.codes] & (node >= 0) & ~tree.is_leaf[node]
    message = "has scope path, so it holds for a whole path; name the path's leaf as the node, or leave node blank"
    review.rows(caps, midway, "limit", message, breaks=False)
