"""Solve a case and write one HTML page of its figures, pictures and check."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options, what_if
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar

#: Recording an iterate means evaluating the whole game, which is felt only beyond this many decisions.
_TRACED_UP_TO = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--out", metavar="PAGE", type=Path, required=True, help="the .html file to write")
    what_if.add_changes(parser)
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.analysis.series import uninterrupted
    from cournot_pyomo.market.feature import state_model
    from cournot_pyomo.report.equilibrium import write_page
    from cournot_pyomo.report.layout import document_text
    from cournot_pyomo.report.page import check_page_destination
    from cournot_pyomo.report.summary import opening

    check_page_destination(arguments.out, arguments.case)
    case = what_if.changed_case(arguments)
    traced = state_model(case.game).decision_count <= _TRACED_UP_TO
    with progress_bar() as progress, redirect_stdout(sys.stderr):
        result = uninterrupted(cp.solve(case, trace=traced, progress=progress, **options.solver_keywords(arguments)))
        if progress:
            progress("draw", 0, None)
        write_page(result, arguments.out, changes=[_as_typed(*change) for change in arguments.changes])
    print(document_text([*opening(result), f"Wrote {arguments.out}."], {}))
    return SOLVED if result.solved else NOT_SOLVED


def _as_typed(flag: str, value: str | tuple[str, str] | list[str]) -> str:
    return f"{flag} {value if isinstance(value, str) else '='.join(value)}".strip()
