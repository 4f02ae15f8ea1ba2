"""Data tables in, a checked Cournot-Nash equilibrium out.

Importing this package also makes `SolverFactory("slcp")` available in Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cournot_pyomo.registration import register_with_pyomo

if TYPE_CHECKING:
    from cournot_pyomo import mcp
    from cournot_pyomo.analysis.comparison import compare
    from cournot_pyomo.analysis.multistart import find_equilibria
    from cournot_pyomo.analysis.scenarios import scenario_outcomes
    from cournot_pyomo.analysis.sweeping import sweep
    from cournot_pyomo.analysis.theory import check_theory
    from cournot_pyomo.analysis.tree_values import tree_values
    from cournot_pyomo.case.case import Case
    from cournot_pyomo.case.reading import read_case
    from cournot_pyomo.case.trees import tree_from_growth, tree_from_paths
    from cournot_pyomo.case.wide import from_wide
    from cournot_pyomo.equilibrium import Equilibrium
    from cournot_pyomo.errors import ModelError, UsageError
    from cournot_pyomo.examples import example
    from cournot_pyomo.methods.collocation import supply_curve
    from cournot_pyomo.problem import build_model
    from cournot_pyomo.solving.crosschecking import crosscheck
    from cournot_pyomo.solving.session import Session, solve
    from cournot_pyomo.solving.verifying import verify
    from cournot_pyomo.tables.problems import CaseError

# Each name is imported on first use, so that `cournot --help` need not wait for Pyomo and pandas.
_HOMES = {
    "Case": "case.case",
    "CaseError": "case.errors",
    "Equilibrium": "equilibrium",
    "ModelError": "errors",
    "Session": "solving.session",
    "UsageError": "errors",
    "build_model": "problem",
    "check_theory": "analysis.theory",
    "compare": "analysis.comparison",
    "crosscheck": "solving.crosschecking",
    "example": "examples",
    "find_equilibria": "analysis.multistart",
    "from_wide": "case.wide",
    "read_case": "case.reading",
    "scenario_outcomes": "analysis.scenarios",
    "solve": "solving.session",
    "supply_curve": "methods.collocation",
    "sweep": "analysis.sweeping",
    "tree_from_growth": "case.trees",
    "tree_from_paths": "case.trees",
    "tree_values": "analysis.tree_values",
    "verify": "solving.verifying",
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


register_with_pyomo()
