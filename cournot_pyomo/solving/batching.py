"""Solving a game that comes apart, batch by batch, so that memory stays flat."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.batches import Batch
from cournot_pyomo.economics.position import Point
from cournot_pyomo.results.verdict import Verdict
from cournot_pyomo.solving.plan import Plan, Stages
from cournot_pyomo.solving.workshop import Workshop

#: Large enough to spread the cost of each call, and small enough to stay in the processor's caches.
BATCH_DECISIONS = 10_000
_BATCHES_PER_TASK = 16

_Job = tuple[Game, Point | None]


def solve_in_batches(
    game: Game, batches: list[Batch], start: Point | None, plan: Plan, stages: Stages, workshop: Workshop, executor: Any
) -> Verdict:
    plan = replace(plan, whole_decisions=game.decision_count)
    jobs = ((batch.game(game), batch.part_of(start) if start else None) for batch in batches)
    quiet = Stages()
    answers = _remote(list(jobs), plan, quiet, executor) if executor else _in_turn(jobs, plan, quiet, workshop)
    whole = Point.of_sales(game, np.full((game.state_count, len(game.routes.plant)), np.nan))
    verdicts = []
    for batch, verdict in zip(batches, answers, strict=False):
        assert verdict.point is not None
        batch.place(verdict.point, whole)
        verdicts.append(replace(verdict, point=None))
        if stages.progress:
            stages.progress("solve", len(verdicts), len(batches))
    stages.add(quiet.seconds)
    return _merged(verdicts, whole)


def _in_turn(jobs: Iterable[_Job], plan: Plan, stages: Stages, workshop: Workshop) -> Iterator[Verdict]:
    for game, start in jobs:
        limit = plan.settings.time_limit
        left = None if limit is None else max(limit - stages.seconds.get("solve", 0.0), 0.0)
        verdict = workshop.solve(game, start, replace(plan, settings=replace(plan.settings, time_limit=left)), stages)
        yield verdict
        if verdict.interrupted or (left == 0 and verdict.status != "solved"):
            return


def _task(jobs: list[_Job], plan: Plan) -> tuple[list[Verdict], dict[str, float]]:
    stages, workshop = Stages(), Workshop()
    return [workshop.solve(game, start, plan, stages) for game, start in jobs], stages.seconds


def _remote(jobs: list[_Job], plan: Plan, stages: Stages, executor: Any) -> Iterator[Verdict]:
    plan = replace(plan, settings=replace(plan.settings, log=None))
    firsts = range(0, len(jobs), _BATCHES_PER_TASK)
    futures = [executor.submit(_task, jobs[first : first + _BATCHES_PER_TASK], plan) for first in firsts]
    try:
        for future in futures:
            verdicts, seconds = future.result()
            stages.add(seconds)
            yield from verdicts
    finally:
        for future in futures:
            future.cancel()


def _merged(verdicts: list[Verdict], point: Point) -> Verdict:
    """The worst batch speaks for the whole."""
    rank = {"solved": 0, "not_an_equilibrium": 1, "not_converged": 2}
    worst = max(verdicts, key=lambda verdict: (verdict.interrupted, rank[verdict.status], verdict.residual))
    checks = {verdict.deviation_check for verdict in verdicts}
    gains = [verdict.deviation_gain for verdict in verdicts if verdict.deviation_gain is not None]
    notes = dict.fromkeys(note for verdict in verdicts for note in verdict.notes)
    return replace(
        worst,
        point=point,
        residual=max(verdict.residual for verdict in verdicts),
        solver=" and ".join(dict.fromkeys(verdict.solver for verdict in verdicts)),
        iterations=sum(verdict.iterations for verdict in verdicts),
        conditions=sum(verdict.conditions for verdict in verdicts),
        deviation_check="skipped" if "skipped" in checks else "local" if "local" in checks else "global",
        deviation_gain=np.sum(gains, axis=0) if len(gains) == len(verdicts) else None,
        notes=(f"The states are independent, and were taken in {len(verdicts):,} batches.", *notes),
        trace=[{"batch": number, **row} for number, verdict in enumerate(verdicts) for row in verdict.trace],
    )
