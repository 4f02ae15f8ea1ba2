"""Check whether results from anywhere are an equilibrium of a case."""

import argparse
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("results", metavar="RESULTS", type=Path, help="a folder or workbook of result tables")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-6,
        metavar="T",
        help="the largest scale-free residual to accept (default: 1e-6)",
    )
    options.add_deviation_check(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    with progress_bar() as progress:
        result = cp.verify(
            arguments.case,
            arguments.results,
            tolerance=arguments.tolerance,
            deviation_check=arguments.deviation_check,
            progress=progress,
        )
    show(result, as_json=arguments.json)
    return SOLVED if result.solved else NOT_SOLVED
