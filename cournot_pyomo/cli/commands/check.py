"""Check a case's tables without solving it."""

import argparse
import json

import cournot_pyomo as cp
from cournot_pyomo.cli import options
from cournot_pyomo.cli.terminal import SOLVED
from cournot_pyomo.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from cournot_pyomo.report.layout import document_text
    from cournot_pyomo.results.diagnosis import too_inelastic

    case = cp.read_case(arguments.case)
    game = case.game
    sizes = {
        "market": len(game.demand.names),
        "firm": len(game.firms.names),
        "plant": len(game.plants.names),
        "route": len(game.routes.plant),
        "cap": len(game.caps.names),
        "node": len(game.tree.names),
        "state": game.state_count,
        "decision": game.decision_count,
    }
    notes = [*case.notes, *filter(None, [too_inelastic(game, proved=True)])]
    if arguments.json:
        print(
            json.dumps(
                {"case": case.name, **{f"{kind}s": count for kind, count in sizes.items()}, "notes": notes},
                indent=2,
            )
        )
    else:
        contents = ", ".join(counted(count, kind) for kind, count in sizes.items() if count)
        print(document_text([f"{case.name}: the tables are valid.", f"{contents}."], {}, notes))
    return SOLVED
