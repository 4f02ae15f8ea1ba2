"""`sweep`: one case solved for many values."""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from cournot_pyomo.analysis.solves import series_plan
from cournot_pyomo.analysis.sweeps.grid import Grid, make_grid
from cournot_pyomo.analysis.sweeps.journal import Journal
from cournot_pyomo.analysis.sweeps.result import Sweep
from cournot_pyomo.analysis.sweeps.sharing import solve_shared
from cournot_pyomo.analysis.sweeps.stacking import Frames, joined
from cournot_pyomo.analysis.sweeps.stretches import Stretch, solve_stretch, stretches_of
from cournot_pyomo.analysis.workers.cluster import as_executor
from cournot_pyomo.analysis.workers.processes import LocalProcesses, check_jobs
from cournot_pyomo.errors import UsageError
from cournot_pyomo.results.writing import EQUILIBRIA, check_destination
from cournot_pyomo.solving.plan import Progress
from cournot_pyomo.solving.session import as_case


def sweep(
    case: Any,
    vary: Mapping[Any, Any] | None = None,
    *,
    runs: Any = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "csv",
    jobs: int = 1,
    executor: Any = None,
    progress: Progress | None = None,
    **solver_options: Any,
) -> Sweep:
    """Solve a Case, or the case at a path, for every combination of values. A failed run is a status.

    Args:
        vary: for each address, a list of values or text such as `"100,150"` or `"100:200:10"`.
        runs: a table, or its path, with a row for each run and a column for each address.
        out, format: where and how to write the results. With `out`, an interrupted sweep resumes.
        jobs: how many local processes to use.
        executor: a `concurrent.futures` executor or a Dask client, in place of `jobs`.
        progress: called as `progress("sweep", done, total)`.
        solver_options: as for `solve`. By default deviations are sought only where they could exist.
    """
    plan = series_plan(solver_options)
    check_jobs(jobs)
    if executor is not None:
        if jobs != 1:
            raise UsageError("Give jobs or an executor, not both.")
        executor = as_executor(executor)
    case = as_case(case)
    grid = make_grid(case, vary, runs)
    journal = None
    if out is not None:
        _refuse_replacing(runs, Path(out))
        check_destination(Path(out), case.source, format=format, family=EQUILIBRIA)
        journal = Journal(Path(out), case, grid, plan)

    stretches = stretches_of(case, grid, plan)
    kept = {s.first: frames for s in stretches if journal and (frames := journal.read(s))}
    resumed = sum(len(frames["runs"]) for frames in kept.values())
    advance = _counter(progress, resumed, len(grid))
    with closing(_solved([s for s in stretches if s.first not in kept], jobs, executor, advance)) as solved:
        for stretch, frames in solved:
            kept[stretch.first] = frames
            if journal:
                journal.write(stretch, frames)

    tables = joined([kept[stretch.first] for stretch in stretches])
    result = Sweep(case, tuple(grid.addresses), tables | {"runs": _with_values(tables["runs"], grid)}, resumed)
    if out is not None and journal:
        result.write(out, format=format)
        journal.discard()
    return result


def _solved(
    stretches: list[Stretch], jobs: int, executor: Any, advance: Callable[[int], None]
) -> Generator[tuple[Stretch, Frames], None, None]:
    if executor is None and jobs == 1:
        yield from ((stretch, solve_stretch(stretch, advance)) for stretch in stretches)
        return
    with LocalProcesses(min(jobs, len(stretches) or 1)) as processes:
        for stretch, frames in solve_shared(stretches, processes if executor is None else executor):
            yield stretch, frames
            advance(len(stretch.runs))


def _counter(progress: Progress | None, done: int, total: int) -> Callable[[int], None]:
    def advance(runs: int) -> None:
        nonlocal done
        done += runs
        if progress:
            progress("sweep", done, total)

    advance(0)
    return advance


def _with_values(outcomes: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    values = grid.frame().rename(columns=lambda name: f"runs.{name}" if name in outcomes else name)
    return pd.concat([outcomes[["run"]], values, outcomes.drop(columns="run")], axis=1)


def _refuse_replacing(runs: Any, out: Path) -> None:
    if isinstance(runs, str | os.PathLike):
        table, out = Path(runs).expanduser().resolve(), out.resolve()
        if table == out or (table.parent == out and Sweep._family.owns(table.name)):
            raise UsageError(f"The results would replace the table of runs, {runs}. Name another place for them.")
