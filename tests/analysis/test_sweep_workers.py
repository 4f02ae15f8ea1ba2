"""Real processes and a real Dask cluster, on loopback only."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cournot_pyomo as cp
from cournot_pyomo.analysis.workers import LocalProcesses, WorkerLost, dask_executor
from cournot_pyomo.equilibrium import batching

CASE = cp.example("five_firms_capped")
LIMIT = "caps.pollutant1.limit"
VARY = {LIMIT: "100:200:n=40"}


@pytest.fixture(scope="module")
def serial():
    return cp.sweep(CASE, VARY)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


def assert_identical(sweep, other):
    assert sweep.tables.keys() == other.tables.keys()
    for name, frame in other.tables.items():
        assert_frame_equal(sweep.tables[name], frame, check_exact=True)


def test_results_do_not_depend_on_jobs(serial):
    assert_identical(cp.sweep(CASE, VARY, jobs=2), serial)


def test_a_dead_process_is_replaced_and_its_call_repeated(tmp_path):
    once = "import os\nif not os.path.exists(mark): os.mkdir(mark); os._exit(1)"
    with LocalProcesses(1) as processes:
        first = processes.submit(os.getpid).result()
        assert processes.submit(exec, once, {"mark": tmp_path / "died"}).result() is None
        with pytest.raises(WorkerLost):
            processes.submit(os._exit, 1).result()
        with pytest.raises(ValueError, match="invalid literal"):
            processes.submit(int, "text").result()
        assert processes.submit(os.getpid).result() not in (first, os.getpid())


def test_a_run_that_kills_its_worker_costs_no_other(serial):
    def deadly(solve, chunk):
        if 30 in chunk.runs:
            raise WorkerLost
        return solve(chunk)

    class Fragile(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(partial(deadly, function), *arguments)

    with Fragile(2) as executor:
        sweep = cp.sweep(CASE, VARY, executor=executor)
    assert sweep.runs.query("status != 'solved'").run.tolist() == [30]
    assert sweep.prices.price.tolist() == pytest.approx(serial.prices.price.drop(29).tolist())


def test_a_sweep_outlives_a_broken_pool(serial):
    class Broken:
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    assert_identical(cp.sweep(CASE, VARY, executor=Broken()), serial)


def test_a_killed_command_resumes(tmp_path, cournot):
    CASE.save(tmp_path / "case")
    out = tmp_path / "out"
    arguments = ["sweep", str(tmp_path / "case"), "--vary", f"{LIMIT}=100:200:n=200", "--out", str(out)]
    with subprocess.Popen([sys.executable, "-m", "cournot_pyomo", *arguments]) as process:
        while process.poll() is None and not list(out.glob(".unfinished-sweep/*.zip")):
            time.sleep(0.01)
        process.kill()
    code, printed, _ = cournot(*arguments)
    assert code == 0 and "Resumed" in printed
    assert pd.read_csv(out / "prices.csv").run.tolist() == list(range(1, 201))


def test_a_sweep_on_dask_survives_the_loss_of_a_worker(client, serial):
    def die_on_first_task(dask_worker):
        dask_worker.execute = lambda *_, **__: os._exit(1)

    doomed = next(iter(client.nthreads()))
    client.run(die_on_first_task, workers=[doomed])
    assert_identical(cp.sweep(CASE, VARY, executor=client), serial)
    assert doomed not in client.nthreads()


def test_the_batches_of_a_large_case_go_to_the_scheduler(client, cournot, tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_DECISIONS", 4)
    monkeypatch.setattr(batching, "_LARGER_ON_ARRAYS", 1)
    hours = [f"h{hour}" for hour in range(40)]
    cp.Case(
        markets={"market": ["m"], "intercept": [100], "slope": [1]},
        plants={"plant": ["a", "b"], "marginal_cost": 10},
        periods={"period": hours},
        demand={"market": "m", "period": hours, "intercept": range(100, 140)},
    ).save(tmp_path / "case")
    flags = ["--scheduler", client.scheduler.address, "--solver", "slcp", "--no-deviation-check"]
    code, printed, _ = cournot("solve", tmp_path / "case", *flags, "--out", tmp_path / "out")
    assert code == 0 and "batches" in printed
    prices = pd.read_csv(tmp_path / "out" / "prices.csv").price.tolist()
    assert prices == pytest.approx([(intercept + 20) / 3 for intercept in range(100, 140)])


def test_a_missing_or_unreachable_dask_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("cournot_pyomo.analysis.workers._PATIENCE_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(cp.UsageError, match="No Dask scheduler answers"), dask_executor(address):
            pass
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(cp.UsageError, match=r"cournot_pyomo\[dask\]"), dask_executor(address):
            pass
