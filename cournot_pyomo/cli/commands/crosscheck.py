"""Solve a case with several solvers and compare their answers."""

import argparse

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--solvers",
        default="ipopt,slcp",
        metavar="A,B,...",
        help="ours or Pyomo's, by name; all stands for every method of ours (default: ipopt,slcp)",
    )
    parser.add_argument("--start", type=float, metavar="X", help="start every plant at output X")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solver")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    solvers = [name.strip() for name in arguments.solvers.split(",")]
    with progress_bar() as progress:
        check = cp.crosscheck(
            arguments.case, solvers=solvers, start=arguments.start, time_limit=arguments.time_limit, progress=progress
        )
    show(check, as_json=arguments.json)
    return SOLVED if check.agrees else NOT_SOLVED
