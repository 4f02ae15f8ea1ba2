"""Flags that say where work runs."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def add_workers(parser: argparse.ArgumentParser, work: str) -> None:
    """The arguments that `chosen_executor` reads."""
    group = parser.add_argument_group("workers").add_mutually_exclusive_group()
    group.add_argument("--jobs", type=int, default=1, metavar="N", help=f"share {work} among N local processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help=f"share {work} among the workers of a Dask cluster")


def chosen_executor(arguments: argparse.Namespace) -> AbstractContextManager[Any]:
    """Gives None if the work stays in this process."""
    if arguments.scheduler is not None:
        from cournot_pyomo.analysis.workers.cluster import dask_executor

        return dask_executor(arguments.scheduler)
    if arguments.jobs == 1:
        return nullcontext()
    from cournot_pyomo.analysis.workers.processes import LocalProcesses

    return LocalProcesses(arguments.jobs)
