import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import cournot_pyomo as cp
from cournot_pyomo import system
from cournot_pyomo.equilibrium import batching, running
from cournot_pyomo.equilibrium.plan import run_solver
from cournot_pyomo.pyomo_solvers import external
from tests.markets import linear_market, solved


@pytest.fixture
def ticking(monkeypatch):
    """A clock that moves on a second whenever it is read."""
    ticks = count()
    monkeypatch.setattr(system, "monotonic", lambda: next(ticks))
    return ticks


@pytest.mark.parametrize("solver", ["ipopt", "diagonalization", "relaxation", "feedback", "hybrid"])
@pytest.mark.parametrize("limit", [2, 6, 13])
def test_time_runs_out_in_the_midst_of_the_work(solver, limit, ticking):
    result = cp.solve(cp.example("five_firms"), solver=solver, time_limit=limit, deviation_check=False)
    assert result.status == "not_converged"
    assert "time" in result.message
    assert limit <= next(ticking) <= limit + 8


def test_a_generous_limit_changes_nothing():
    for solver in ("ipopt", "diagonalization"):
        runs = [solved(cp.example("five_firms"), solver=solver, time_limit=limit) for limit in (None, 1e6)]
        assert runs[0].iterations == runs[1].iterations


def test_batches_on_an_executor_share_the_limit(monkeypatch):
    hours = count(step=3600)
    monkeypatch.setattr(batching, "time", lambda: next(hours))
    monkeypatch.setattr(batching, "BATCH_DECISIONS", 1)
    case = linear_market([10, 10], periods=[{"period": f"h{hour}"} for hour in range(20)])
    with ThreadPoolExecutor(1) as executor:
        assert cp.solve(case, solver="slcp", time_limit=600, executor=executor).status == "not_converged"


def test_a_pyomo_solver_is_given_the_limit(monkeypatch, ticking):
    def overstay(_model, tee, timelimit):
        assert 20 < timelimit <= 31
        raise subprocess.TimeoutExpired("path", timelimit)

    solver = SimpleNamespace(name="path", options={}, solve=overstay)
    monkeypatch.setattr(external, "_installed", lambda _: solver)
    assert "reached the time limit" in cp.solve(linear_market([10, 20]), solver="path", time_limit=30).message
    assert 20 < solver.options["time_limit"] <= 30


@pytest.mark.parametrize("lucky", [1, 2, 3])
def test_auto_tries_each_solver_briefly_before_either_in_full(lucky, monkeypatch):
    turns = []

    def crawling(_self, name, start, settings):
        turns.append((name, settings.max_iterations is None))
        allowed = None if len(turns) > lucky else 0
        return replace(run_solver("slcp", _self._system, start, replace(settings, max_iterations=allowed)), solver=name)

    monkeypatch.setattr(running.Solving, "_one_solver", crawling)
    np.testing.assert_allclose(solved(linear_market([10, 10])).output.output, 30)
    assert turns == [("ipopt", False), ("slcp", False), ("ipopt", True), ("slcp", True)][: lucky + 1]
