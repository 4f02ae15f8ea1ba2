"""Imports run one way, in the order that the manual's architecture page gives."""

import ast
from pathlib import Path

import pytest

import cournot_pyomo as cp

PACKAGE = Path(cp.__file__).parent
LAYERS = [
    *(
        "arrays",
        "text",
        "errors",
        "limits",
        "collector",
        "residual",
        "mcp",
        "algebra",
        "pyomo_solvers",
        "tables",
        "case",
        "examples",
        "economics",
    ),
    *("model", "results", "problem", "report", "methods", "equilibrium", "solving", "analysis", "cli"),
]
UNAWARE = {
    "mcp": {"pyomo", "pandas", "casadi"},
    "pyomo_solvers": {"pandas"},
    "case": {"pyomo_solvers", "mcp"},
    "model": {"pyomo_solvers", "mcp"},
}


def imported(node):
    """The top-level parts and libraries that code imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((prefix + alias.name).removeprefix("cournot_pyomo.").split(".")[0] for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    files = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert files
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], *UNAWARE.get(layer, ())}
    faults = {file.name: forbidden & set(imported(ast.parse(file.read_text(encoding="utf-8")))) for file in files}
    assert not {name: found for name, found in faults.items() if found}


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (PACKAGE.parent / "docs" / "commands.md").read_text(encoding="utf-8")
    for name in cp.__all__:
        assert getattr(cp, name).__doc__
        assert f"`cp.{name}`" in manual
