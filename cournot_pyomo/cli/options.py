"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", type=Path, help="a folder of tables, or a workbook")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def add_output(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        required=required,
        help="write the tables to this folder, or to a .xlsx workbook",
    )
    parser.add_argument(
        "--format", choices=("csv", "parquet"), default="csv", help="of the tables in a folder (default: csv)"
    )


def add_deviation_check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--deviation-check",
        action=argparse.BooleanOptionalAction,
        help="search for profitable deviations (default: unless the case is large)",
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The arguments that `solver_keywords` reads."""
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--solver",
        default="auto",
        metavar="NAME",
        help="auto (default), ipopt, ipopt-executable, slcp, slcp-textbook, diagonalization, relaxation, "
        "feedback, hybrid, or any Pyomo solver",
    )
    group.add_argument(
        "--tolerance",
        type=float,
        metavar="T",
        help="the largest scale-free residual that counts as solved (default: 1e-8)",
    )
    group.add_argument("--max-iterations", type=int, metavar="N")
    group.add_argument("--time-limit", type=float, metavar="SECONDS")
    group.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of Ipopt or of the chosen method; may be repeated",
    )
    add_deviation_check(parser)


def solver_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` that the command line sets."""
    names = ("solver", "tolerance", "max_iterations", "time_limit", "deviation_check")
    given = {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
    return {**given, "options": dict(arguments.option)}


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    for number in (int, float):
        try:
            return name, number(value)
        except ValueError:
            continue
    return name, value
