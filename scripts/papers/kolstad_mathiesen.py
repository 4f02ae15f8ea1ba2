"""Kolstad and Mathiesen (1988), Computing Cournot-Nash Equilibria."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import cournot_pyomo as cp
from cournot_pyomo import mcp
from cournot_pyomo.report.style import BLUE, GREY, ORANGE, add_title, house_style, new_chart
from papers.record import Record, solved

_TABLE_2 = (
    ("10 10 10 10 10", "49.45"),
    ("16.648 17.937* 19.111 20.139 20.943", "21.41"),
    ("25.191 29.207 32.241 33.943 33.920", "6.67"),
    ("33.967 39.191 41.837 41.639 38.780", "1.11"),
    ("36.815 41.736 43.664 42.643 39.174", "0.038"),
    ("36.9324 41.8181 43.7065 42.6593 39.1790", "3.8e-5"),
    ("36.9325 41.8182 43.7066 42.6593 39.1790", "9.5e-7"),
)
#: Where equations (7) to (9) follow x² − 1. Elsewhere they follow (x − 1)(3 − x).
_CONVEX: dict[int, Callable[[np.ndarray], np.ndarray]] = {7: np.isfinite, 8: lambda x: x <= 1, 9: lambda x: x >= 1}


def reproduce(record: Record) -> None:
    _five_firms(record)
    _one_dimension(record)
    found = len(cp.find_equilibria(cp.example("three_equilibria"), starts=30))
    record.claim("1988 Theorem 1", "concave profits: 1 equilibrium", f"{found}", found == 1, erratum=True)
    for name in ("segmented", "differentiated"):
        result = solved(cp.example(name), "slcp-textbook")
        record.table(f"1988_section_4_{name}", result.sales)
        record.claim(f"1988 IV, {name}", "SLCP converges", f"in {result.iterations}", result.solved)


def _five_firms(record: Record) -> None:
    case = cp.example("five_firms")
    firms, trace = list(case.plants.plant), solved(case, "slcp-textbook", start=10).trace
    record.table("1988_table_1", case.plants)
    record.table("1988_table_2", trace[["iteration", *firms, "residual"]])
    for iteration, (outputs, residual) in enumerate(_TABLE_2):
        where, reached = f"1988 Table 2, iteration {iteration},", trace.residual[iteration]
        record.numbers(f"{where} q", outputs, trace.loc[iteration, firms])
        if float(residual) > 1e-4:
            record.number(f"{where} residual", residual, reached)
        else:  # the paper's arithmetic was no more precise than this
            record.claim(f"{where} residual", residual, f"{reached:.1e}", reached < float(residual) + 5e-6)
    misprinted = solved(case.with_values({"plants.firm4.marginal_cost": 6}))
    record.number("1988 Table 1, q4 if c4 = 6", "42.6593", misprinted.output.output[3], erratum=True)


def _function(equation: int, x: np.ndarray) -> np.ndarray:
    return np.where(_CONVEX[equation](x), x**2 - 1, (x - 1) * (3 - x))


def _iterates(equation: int, start: float) -> tuple[mcp.Solution, list[float]]:
    path: list[float] = []
    solution = mcp.slcp_textbook(
        lambda x: _function(equation, x),
        lambda x: np.diag(np.where(_CONVEX[equation](x), 2 * x, 4 - 2 * x)),
        [start],
        callback=lambda iterate: path.append(float(iterate.x[0])),
    )
    return solution, path


@house_style()
def _one_dimension(record: Record) -> None:
    for equation, starts in ((7, (0.01, 1.99)), (8, (0.34, 1.66)), (9, (0.01, 1.99))):
        ends = np.array([_iterates(equation, start)[0].x[0] for start in np.linspace(*starts, 12)])
        holds = bool(np.allclose(ends, 1))
        record.claim(f"1988 equation ({equation})", "converges to 1", f"{ends.mean():.7g}", holds)
    cycle, path = _iterates(8, 1 / 3)
    record.claim("1988 equation (8) from 1/3", "cycles", cycle.status, cycle.status == "cycling")
    record.numbers("1988 equation (8), cycle", "0.33333 1.66667 0.33333", path[:3])
    outside = _iterates(8, 0.3)[0]
    record.claim("1988 equation (8) from 0.3", "diverges", outside.status, not outside.solved)

    chart, panels = new_chart(1, 3, width=7.0, height=2.9, sharey=True)
    add_title(chart, "Equations (7) to (9), with undamped SLCP from 1/3")
    grid, rows = np.linspace(0, 2, 201), []
    for equation, axes in zip(_CONVEX, panels, strict=True):
        x = np.array(_iterates(equation, 1 / 3)[1])
        rows += [(equation, iteration, value) for iteration, value in enumerate(x)]
        axes.axhline(0, color=GREY, linewidth=1)
        axes.plot(grid, _function(equation, grid), color=BLUE)
        heights = np.column_stack([0 * x, _function(equation, x)]).ravel()
        axes.plot(np.repeat(x, 2), heights, color=ORANGE, linewidth=1.1)
        axes.set(title=f"({equation})", xlabel="x")
    panels[0].set_ylabel("f(x)")
    record.figure("1988_figure_1", chart)
    record.table("1988_equations_7_to_9", pd.DataFrame(rows, columns=["equation", "iteration", "x"]))
