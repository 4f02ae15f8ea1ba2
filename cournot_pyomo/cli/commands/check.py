"""Check a case's tables and, if asked, whether its equilibrium is unique."""

import argparse
import json
from typing import Any

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import NOT_SOLVED, SOLVED, progress_bar
from cournot_pyomo.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--theory", action="store_true", help="solve, and report the conditions for a unique equilibrium"
    )
    parser.add_argument(
        "--starts", type=int, metavar="N", help="solve from N random starts and list the distinct equilibria"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the test points and the starts (default: 0)"
    )
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.market.feature import reason_for_no_equilibrium, state_model
    from cournot_pyomo.report.layout import document_text

    case = cp.read_case(arguments.case)
    game, model = case.game, state_model(case.game)
    sizes = {
        "market": len(game.markets.names),
        "firm": len(game.firms.names),
        "plant": len(game.plants.names),
        "route": len(game.routes.plant),
        "cap": game.axes["cap"].size,
        "node": len(game.tree.names),
        "state": game.state_count,
        "decision": model.decision_count,
    }
    notes = [*case.notes, *filter(None, [reason_for_no_equilibrium(model)])]
    studies = _studies(case, arguments)
    if arguments.json:
        counts = {f"{kind}s": count for kind, count in sizes.items()}
        summaries = {name: study.summary for name, study in studies.items()}
        print(json.dumps({"case": case.name, **counts, "notes": notes, **summaries}, indent=2))
    else:
        contents = ", ".join(counted(count, kind) for kind, count in sizes.items() if count)
        validity = document_text([f"{case.name}: the tables are valid.", f"{contents}."], {}, notes)
        print(validity, *studies.values(), sep="\n\n")
    return NOT_SOLVED if "search" in studies and not len(studies["search"]) else SOLVED


def _studies(case: "cp.Case", arguments: argparse.Namespace) -> dict[str, Any]:
    studies: dict[str, Any] = {}
    with progress_bar() as progress:
        if arguments.theory:
            studies["theory"] = cp.check_theory(case, seed=arguments.seed, progress=progress)
        if arguments.starts is not None:
            studies["search"] = cp.find_equilibria(
                case, starts=arguments.starts, seed=arguments.seed, progress=progress
            )
    return studies
