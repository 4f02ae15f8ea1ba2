"""Value foresight and planning on a scenario tree, and show how profits and prices are spread."""

import argparse

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.options import check_outputs
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar, show
from cournot_pyomo.cli.what_if import add_changes, changed_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    options.add_output(parser)
    options.add_json(parser)
    parser.add_argument(
        "--tail",
        type=float,
        default=0.05,
        metavar="P",
        help="CVaR is the mean profit over the worst scenarios of this probability (default: 0.05)",
    )
    add_changes(parser)
    options.add_solver(parser)


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments, arguments.case)
    with progress_bar() as progress:
        values = cp.tree_values(
            changed_case(arguments), tail=arguments.tail, progress=progress, **options.solver_keywords(arguments)
        )
    if arguments.out:
        values.write(arguments.out, format=arguments.format)
    show(values, as_json=arguments.json)
    return SOLVED if values.solved else NOT_SOLVED
