"""Find and check the equilibrium of a case."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.options import add_workers, chosen_executor
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show
from cournot_pyomo.cli.what_if import add_changes, changed_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    options.add_output(parser)
    options.add_json(parser)
    parser.add_argument("--start", type=float, metavar="X", help="start every plant at output X")
    parser.add_argument("--trace", type=Path, metavar="FILE", help="write every iterate to this CSV file")
    parser.add_argument("--log", action="store_true", help="print the solver's log to standard error")
    add_changes(parser)
    add_workers(parser, "the independent batches of a large case")
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.market.storing import EQUILIBRIA, check_destination, check_file_destination, write_table

    if arguments.out:
        check_destination(arguments.out, arguments.case, family=EQUILIBRIA)
    if arguments.trace:
        check_file_destination(arguments.trace, arguments.case)
    with (
        chosen_executor(arguments) as executor,
        progress_bar(wanted=not arguments.log) as progress,
        redirect_stdout(sys.stderr),
    ):
        result = cp.solve(
            # Given the path, `solve` also times the reading.
            changed_case(arguments) if arguments.changes else arguments.case,
            start=arguments.start,
            trace=arguments.trace is not None,
            tee=arguments.log,
            progress=progress,
            executor=executor,
            **options.solver_keywords(arguments),
        )
        if result._verdict.interrupted:
            raise KeyboardInterrupt
        if progress:
            progress("write", 0, None)
        if arguments.out:
            result.write(arguments.out, format=arguments.format)
        if arguments.trace:
            write_table(arguments.trace, result.trace)
    show(result, as_json=arguments.json)
    return SOLVED if result.solved else NOT_SOLVED
