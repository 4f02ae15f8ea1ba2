"""SLCP's quadratic convergence against the linear convergence of the other methods."""

import pandas as pd

import cournot_pyomo as cp
from cournot_pyomo.report.style import PALETTE, add_legend, add_title, house_style, new_chart
from papers.record import Record, solved

_COLOURS = dict(zip(("slcp-textbook", "hybrid", "diagonalization", "relaxation", "feedback"), PALETTE, strict=False))
_RUNS = {"five_firms": list(_COLOURS), "five_firms_capped": ["slcp-textbook", "hybrid", "relaxation"]}


@house_style()
def reproduce(record: Record) -> None:
    chart, panels = new_chart(1, 2, width=7.0, height=3.6, sharey=True, width_ratios=[3, 2])
    add_title(chart, "Convergence from an output of 10")
    lines, histories = {}, []
    for (name, solvers), axes in zip(_RUNS.items(), panels, strict=True):
        for solver in solvers:
            trace = solved(cp.example(name), solver, start=10, deviation_check=False).trace
            histories.append(trace[["iteration", "residual"]].assign(case=name, solver=solver))
            (lines[solver],) = axes.semilogy(
                trace.iteration, trace.residual, "o-", color=_COLOURS[solver], markersize=2.5, linewidth=1.3
            )
        axes.set(title=name, xlabel="iteration", ylim=(1e-8, 1e2))
    panels[0].set(ylabel="largest violation")
    panels[0].yaxis.set_major_formatter("{x:.0e}")
    add_legend(chart, [(line, solver) for solver, line in lines.items()])
    record.figure("convergence", chart)
    record.table("convergence", pd.concat(histories))
