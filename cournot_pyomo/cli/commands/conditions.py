"""Print the equilibrium conditions that the solvers are given.

`a <= b  ⊥  c <= d` means that both hold and at least one is tight.
"""

import argparse

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import SOLVED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--symbolic", action="store_true", help="show parameters by name instead of by value")


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.algebra.printing import model_lines

    for line in model_lines(cp.build_model(cp.read_case(arguments.case)), symbolic=arguments.symbolic):
        print(line)
    return SOLVED
