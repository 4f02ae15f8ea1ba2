"""Find a firm's effective supply curve in a case with one market."""

import argparse
from pathlib import Path

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import SOLVED, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--firm", metavar="NAME", help="default: the first that can produce")
    parser.add_argument(
        "--prices",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="default: wide enough for the equilibria of 1 to 25 such firms",
    )
    parser.add_argument(
        "--nodes", type=int, default=25, metavar="N", help="Chebyshev nodes on each piece (default: 25)"
    )
    parser.add_argument("--state", metavar="NAME", help="NODE, PERIOD or NODE/PERIOD (default: the first)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw it in a .png, .svg or .pdf file")
    options.add_output(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.market.storing import check_destination, check_file_destination

    if arguments.out:
        check_destination(arguments.out, arguments.case)
    if arguments.plot:
        from cournot_pyomo.report.style import picture_format, save_chart

        picture_format(arguments.plot)
        check_file_destination(arguments.plot, arguments.case)
    curve = cp.supply_curve(
        arguments.case, firm=arguments.firm, prices=arguments.prices, nodes=arguments.nodes, state=arguments.state
    )
    if arguments.out:
        curve.write(arguments.out, format=arguments.format)
    if arguments.plot:
        save_chart(curve.plot(), arguments.plot)
    show(curve, as_json=arguments.json)
    return SOLVED
