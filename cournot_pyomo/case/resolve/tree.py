"""The scenario tree and its states."""

import numpy as np

from cournot_pyomo.case.game import States, Tree
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables
from cournot_pyomo.text import quote

PROBABILITY_TOLERANCE = 1e-5  # lets 0.333333 stand for a third


def resolve_tree(tables: Tables, review: Review) -> Tree:
    if "nodes" not in tables:
        return Tree(("root",), False, np.array([-1]), np.ones(1), np.ones(1), np.ones(1))
    nodes = tables["nodes"]
    numbers = map(nodes.numbers, ("probability", "discount", "duration"))
    tree = Tree(nodes.names.values, True, tables.positions("nodes", "parent"), *numbers)
    _check_shape(nodes, tree, review)
    if review.unbroken("nodes"):
        _check_probabilities(nodes, tree, review)
    if not (tree.duration > 0).any():
        review.add("nodes", "no node trades; give at least one a duration above 0", column="duration")
    return tree


def resolve_states(tree: Tree, periods: Table) -> States:
    names, durations = (periods.names.values, periods.numbers("duration")) if len(periods) else (("all",), np.ones(1))
    trading = (tree.duration > 0).nonzero()[0]
    node, period = trading.repeat(len(names)), np.arange(len(trading) * len(names)) % len(names)
    return States(names, bool(len(periods)), node, period, tree.duration[node] * durations[period])


def _check_shape(nodes: Table, tree: Tree, review: Review) -> None:
    roots = (tree.parent < 0).nonzero()[0]
    if len(roots) > 1:
        message = f"is blank, making a second root beside {quote(tree.names[roots[0]])}; give this node a parent"
        review.rows(nodes, roots[1:], "parent", message)
    if sum(map(len, tree.levels)) < len(nodes):
        # Going up as many levels as there are nodes leaves the tree, unless it ends in a cycle.
        ends = tree.ancestor(len(nodes))
        remedy = "change a parent so that every node leads back to one root, whose parent is blank"
        review.rows(nodes, np.unique(ends[ends >= 0]), "parent", f"is part of a cycle; {remedy}")


def _check_probabilities(nodes: Table, tree: Tree, review: Review) -> None:
    if not review.faultless("nodes") and ((tree.probability < 0) | (tree.probability > 1)).any():
        return
    total = np.bincount(tree.parent + 1, tree.probability)[tree.parent + 1]
    wrong = (np.abs(total - 1) > PROBABILITY_TOLERANCE).nonzero()[0]
    _, first_sibling = np.unique(tree.parent[wrong], return_index=True)

    def message(row: int) -> str:
        if tree.parent[row] < 0:
            return f"the root's probability must be 1, not {total[row]:.10g}; leave it blank"
        return (
            f"the probabilities of the children of {quote(tree.names[tree.parent[row]])} sum to "
            f"{total[row]:.10g}, not 1; give each its probability given that parent (a third is 1/3)"
        )

    review.rows(nodes, np.sort(wrong[first_sibling]), "probability", message, breaks=False)
