"""Show what changes from one case to another.

With one case and flags that change it, compare it with the changed case. With one case alone, compare
perfect competition with it. With two, the flags change the second.
"""

import argparse
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.options import add_report, check_outputs
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show
from cournot_pyomo.cli.what_if import add_changes, changed_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("other", metavar="OTHER", type=Path, nargs="?", help="the case after the change")
    options.add_output(parser)
    add_report(parser)
    options.add_json(parser)
    add_changes(parser)
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments, arguments.case, arguments.other)
    before = cp.read_case(arguments.case)
    after = cp.read_case(arguments.other) if arguments.other else None
    if arguments.changes:
        after = changed_case(arguments, after or before)
    with progress_bar() as progress:
        comparison = cp.compare(before, after, progress=progress, **options.solver_keywords(arguments))
    if arguments.out:
        comparison.write(arguments.out, format=arguments.format)
    if arguments.report:
        comparison.report(arguments.report)
    show(comparison, as_json=arguments.json)
    return SOLVED if comparison.solved else NOT_SOLVED
