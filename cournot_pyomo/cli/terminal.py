"""What every command prints with: results, errors, progress and exit codes."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cournot_pyomo.text import printable

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_QUIET_FOR_SECONDS = 1.5  # short work needs no progress bar


def tolerate_any_text() -> None:
    """A name that the terminal's encoding lacks is escaped instead of ending the run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def complain(message: str) -> None:
    print("error:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def show(result: Any, succeeded: bool, *, as_json: bool) -> int:
    """Print a result that has a `summary`, and return the exit code."""
    print(json.dumps(result.summary, indent=2, allow_nan=False) if as_json else result)
    return SOLVED if succeeded else NOT_SOLVED


@contextmanager
def progress_bar(wanted: bool = True) -> Iterator[Callable[[str, int, int | None], None] | None]:
    """Shows the stage of long work on a terminal, and nothing when piped."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    began = time.monotonic()

    class PatientProgress(Progress):
        def get_renderables(self) -> Any:
            return super().get_renderables() if time.monotonic() - began > _QUIET_FOR_SECONDS else []

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with PatientProgress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task("start", total=None)

        def update(stage: str, done: int, total: int | None) -> None:
            bar.tasks[0].total, bar.tasks[0].finished_time = total, None  # `update` cannot unset a total
            bar.update(task, description=printable(stage), completed=done)

        yield update
