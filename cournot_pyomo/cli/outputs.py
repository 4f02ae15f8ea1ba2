"""The page that a command may write beside its tables, and checking both places before any work."""

import argparse
from pathlib import Path

from cournot_pyomo.errors import UsageError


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
