"""Data tables in, a checked Cournot-Nash equilibrium out.

Importing this package also makes `SolverFactory("slcp")` available in Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cournot_pyomo.presentation import Printable
from cournot_pyomo.pyomo_solvers.registration import register_with_pyomo

if TYPE_CHECKING:
    from cournot_pyomo import mcp
    from cournot_pyomo.analysis.comparison.compare import compare
    from cournot_pyomo.analysis.supply.curve import supply_curve
    from cournot_pyomo.analysis.sweeps.sweep import sweep
    from cournot_pyomo.analysis.trees.information import tree_values
    from cournot_pyomo.analysis.trees.scenarios import scenario_outcomes
    from cournot_pyomo.analysis.uniqueness.multistart import find_equilibria
    from cournot_pyomo.analysis.uniqueness.theory import check_theory
    from cournot_pyomo.equilibrium.crosschecking import crosscheck
    from cournot_pyomo.equilibrium.editable import build_model
    from cournot_pyomo.equilibrium.result import Equilibrium
    from cournot_pyomo.equilibrium.session import Session, solve
    from cournot_pyomo.equilibrium.verifying import verify
    from cournot_pyomo.errors import ModelError, UsageError
    from cournot_pyomo.market.case import Case, read_case
    from cournot_pyomo.market.examples import example
    from cournot_pyomo.market.tree_tables import tree_from_growth, tree_from_paths
    from cournot_pyomo.market.wide import from_wide
    from cournot_pyomo.tables.problems import CaseError

# Each name is imported on first use, so that `cournot --help` need not wait for Pyomo and pandas.
_HOMES = {
    "Case": "market.case",
    "CaseError": "tables.problems",
    "Equilibrium": "equilibrium.result",
    "ModelError": "errors",
    "Session": "equilibrium.session",
    "UsageError": "errors",
    "build_model": "equilibrium.editable",
    "check_theory": "analysis.uniqueness.theory",
    "compare": "analysis.comparison.compare",
    "crosscheck": "equilibrium.crosschecking",
    "example": "market.examples",
    "find_equilibria": "analysis.uniqueness.multistart",
    "from_wide": "market.wide",
    "read_case": "market.case",
    "scenario_outcomes": "analysis.trees.scenarios",
    "solve": "equilibrium.session",
    "supply_curve": "analysis.supply.curve",
    "sweep": "analysis.sweeps.sweep",
    "tree_from_growth": "market.tree_tables",
    "tree_from_paths": "market.tree_tables",
    "tree_values": "analysis.trees.information",
    "verify": "equilibrium.verifying",
}

__all__ = [
    "Case",
    "CaseError",
    "Equilibrium",
    "ModelError",
    "Session",
    "UsageError",
    "build_model",
    "check_theory",
    "compare",
    "crosscheck",
    "example",
    "find_equilibria",
    "from_wide",
    "mcp",
    "read_case",
    "scenario_outcomes",
    "solve",
    "supply_curve",
    "sweep",
    "tree_from_growth",
    "tree_from_paths",
    "tree_values",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "mcp":
        return import_module(f"{__name__}.mcp")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(f"{__name__}.{_HOMES[name]}"), name))


def __dir__() -> list[str]:
    return list(__all__)


Printable._view = lambda name: import_module(f"{__name__}.report.{name}")
register_with_pyomo()
