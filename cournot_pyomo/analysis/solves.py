"""Solving as one step of many."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.concavity import single_peaked_profits
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.errors import unknown
from cournot_pyomo.results.verdict import Verdict
from cournot_pyomo.solving.plan import Plan, Stages
from cournot_pyomo.solving.session import Session, solve_game
from cournot_pyomo.solving.workshop import Workshop
from cournot_pyomo.text import counted

_OPTIONS = ("solver", "tolerance", "max_iterations", "time_limit", "options", "deviation_check")
_CHECKS = {
    "not_needed": "every profit has a single peak, so the conditions suffice and no deviation was sought.",
    "local": "some profit could not be shown to have a single peak, so the deviation check is only local.",
    "skipped": "some profit may have several peaks, and without the deviation check the point is only known "
    "to be stationary.",
}


class Solved(NamedTuple):
    verdict: Verdict
    at: Position
    check: str  # the verdict's deviation check, or `not_needed`


class Series:
    """Solves like games through one model, each from the last answer.

    Unless the plan says otherwise, deviations are sought exactly where the conditions may not suffice.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._workshop = plan, Workshop()
        self._last: Point | None = None

    def solve(self, game: Game) -> Solved:
        start = self._last if self._last is not None and self._last.fits(game) else None
        found = self._solve(game, start, bool(self._plan.deviation_check))
        if found.verdict.status == "solved" and found.check == "skipped":
            if single_peaked_profits(found.at).all():
                found = found._replace(check="not_needed")
            elif self._plan.deviation_check is None:
                before, found = found.verdict.iterations, self._solve(game, found.at.point, True)
                found = found._replace(verdict=replace(found.verdict, iterations=before + found.verdict.iterations))
        if found.verdict.status == "solved":
            self._last = found.at.point
        return found

    def _solve(self, game: Game, start: Point | None, search: bool) -> Solved:
        settings = replace(self._plan.settings, warm=start is not None)
        plan = replace(self._plan, settings=settings, deviation_check=search)
        verdict = solve_game(game, start, plan, Stages(), self._workshop)
        if verdict.interrupted:
            raise KeyboardInterrupt
        assert verdict.point is not None
        return Solved(verdict, Position(game, verdict.point), verdict.deviation_check)


def series_plan(options: Mapping[str, Any]) -> Plan:
    """From those keywords of `solve` that make sense for many solves."""
    for name in options.keys() - _OPTIONS:
        raise unknown("option", name, _OPTIONS)
    return Session(**options)._plan


def check_notes(counts: Mapping[str, int], noun: str) -> list[str]:
    """What to say of solves whose deviation check was other than global."""
    return [f"In {counted(counts[check], noun)} {why}" for check, why in _CHECKS.items() if check in counts]


def uninterrupted(result: Equilibrium) -> Equilibrium:
    """A solver turns Ctrl-C into a status, but it must stop the whole analysis and not just one solve."""
    if result._verdict.interrupted:
        raise KeyboardInterrupt
    return result
