"""Arguments that several commands share, and what they ask for."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from cournot_pyomo.errors import UsageError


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


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page with pictures")


def check_outputs(arguments: argparse.Namespace, *inputs: Path | None) -> None:
    from cournot_pyomo.market.storing import check_destination, check_file_destination

    page = getattr(arguments, "report", None)
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"A report is a web page. Give --report a name ending in .html, not {page.name}.")
    for source in filter(None, inputs):
        if arguments.out:
            check_destination(arguments.out, source)
        if page:
            check_file_destination(page, source)


def add_workers(parser: argparse.ArgumentParser, work: str) -> None:
    """The arguments that `chosen_executor` reads."""
    group = parser.add_argument_group("workers").add_mutually_exclusive_group()
    group.add_argument("--jobs", type=int, default=1, metavar="N", help=f"share {work} among N local processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help=f"share {work} among the workers of a Dask cluster")


def chosen_executor(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    """Gives None if the work stays in this process."""
    if arguments.scheduler is not None:
        from cournot_pyomo.analysis.workers import dask_executor

        return dask_executor(arguments.scheduler)
    if arguments.jobs == 1:
        return nullcontext()
    from cournot_pyomo.analysis.workers import LocalProcesses

    return LocalProcesses(arguments.jobs)
