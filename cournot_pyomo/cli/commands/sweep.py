"""Solve a case for many values.

Repeat the command to resume a sweep that was interrupted. The exit code is 1 if any run failed. By default
the deviation check runs only where a profit may have several peaks, whatever the size of the case.
"""

import argparse
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.options import add_report, add_workers, check_outputs, chosen_executor
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show
from cournot_pyomo.cli.what_if import add_changes, assignment, changed_case
from cournot_pyomo.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--vary",
        type=assignment,
        action="append",
        default=[],
        metavar="TABLE.ROW.COLUMN=VALUES",
        help="V1,V2,... or START:STOP:STEP or START:STOP:n=COUNT; repeat it for every combination",
    )
    parser.add_argument("--runs", type=Path, metavar="FILE", help="a table with a row a run and a column an address")
    options.add_output(parser)
    add_report(parser)
    options.add_json(parser)
    add_changes(parser)
    add_workers(parser, "the runs")
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments, arguments.case, arguments.runs)
    vary = dict(arguments.vary)
    if len(vary) < len(arguments.vary):
        raise UsageError("An address is varied twice. Give all its values in one --vary.")
    case = changed_case(arguments)
    with chosen_executor(arguments) as executor, progress_bar() as progress:
        sweep = cp.sweep(
            case,
            vary,
            runs=arguments.runs,
            out=arguments.out,
            format=arguments.format,
            executor=executor,
            progress=progress,
            **options.solver_keywords(arguments),
        )
    if arguments.report:
        sweep.report(arguments.report)
    show(sweep, as_json=arguments.json)
    return SOLVED if sweep.solved else NOT_SOLVED
