"""Solvers that the user has installed: an Ipopt executable, or any other of Pyomo's."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept

from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import UsageError
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel
from cournot_pyomo.system import UNLIMITED, Attempt, Clock, OutOfTime, Settings

#: Marks a name as Pyomo's even where we have a solver of the same name.
PREFIX = "pyomo:"


def is_known(name: str) -> bool:
    import pyomo.environ as pyo

    return name.startswith(PREFIX) or name in pyo.SolverFactory or _installed(name) is not None


def run_external(name: str, system: CompiledModel, start: Floats, settings: Settings) -> Attempt:
    solver = _installed(name)
    if solver is None:
        raise UsageError(f"The Pyomo solver {name!r} is not installed. Install it, or use 'ipopt' or 'slcp'.")
    clock = Clock(settings.time_limit)
    copies: dict[int, Any] = {}
    model = system.model.clone(copies)
    variables = [copies.get(id(variable)) for variable in system.variables]  # slacks have no copy
    for variable, value in zip(variables, start.tolist(), strict=True):
        if variable is not None:
            variable.set_value(value, skip_validation=True)
    if clock.limited and solver.name == "path":  # told, it ends with its best point; otherwise it is killed
        solver.options["time_limit"] = clock.left
    for option, value in settings.options.items():
        solver.options[option] = value
    try:
        clock.check()
        with LoggingIntercept(module="pyomo"):
            results = solver.solve(model, tee=settings.log is not None, **_timelimit(clock))
        message = f"{name} ended with: {results.solver.termination_condition}."
    except (OutOfTime, subprocess.TimeoutExpired):
        message = f"{name} reached the time limit."
    except Exception as error:  # a foreign solver may fail in any way, and that is a result to report
        message = f"{name} failed: {' '.join(str(error).split())[:300]}"
    values = np.array([None if variable is None else variable.value for variable in variables], dtype=float)
    x = system.with_slacks(system.clip(np.where(np.isnan(values), start, values)))
    x = min(x, system.settled(x, settings.tolerance), key=system.residual)
    return Attempt(x, name, f"Pyomo's {name.removeprefix(PREFIX)}", 0, "finished", message)


def _timelimit(clock: Clock) -> dict[str, int]:
    """Pyomo's keyword, which some solvers want in whole seconds."""
    return {"timelimit": int(clock.left) + 1} if clock.limited else {}


def _installed(name: str) -> Any:
    import pyomo.environ as pyo

    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name.removeprefix(PREFIX))
        return solver if solver.available(exception_flag=False) else None


class IpoptExecutable:
    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        import pyomo.environ as pyo  # registers Pyomo's own solvers, which nothing else here needs

        self._path = find_executable(path)
        self._solver = pyo.SolverFactory("ipopt", executable=self._path)

    def engine_name(self) -> str:
        version = ".".join(map(str, (self._solver.version() or ())[:3]))
        return f"Ipopt {version + ' ' if version else ''}executable at {self._path}"

    def solve_nlp(
        self,
        nlp: Any,
        options: Mapping[str, Any],
        log: Callable[[str], None] | None,
        _watch: object,
        clock: Clock = UNLIMITED,
    ) -> tuple[int, str]:
        """Leave the last iterate in the variables; return the number of iterations and Ipopt's verdict."""
        from pyomo.common.errors import ApplicationError
        from pyomo.common.log import LoggingIntercept
        from pyomo.opt import SolverStatus

        if clock.limited:  # an older Ipopt counts only processor time, and Pyomo kills one that overstays
            name = "max_wall_time" if (self._solver.version() or ()) >= (3, 14) else "max_cpu_time"
            options = {name: max(clock.left, 1e-3), **options}
        try:
            with LoggingIntercept(module="pyomo"):
                results = self._solver.solve(nlp, options=dict(options), load_solutions=False, **_timelimit(clock))
                verdict = str(results.solver.termination_condition)
                results.solver.status = SolverStatus.ok  # the point is wanted whatever Ipopt thinks of it
                nlp.solutions.load_from(results)
        except subprocess.TimeoutExpired:
            raise OutOfTime from None
        except ApplicationError:
            clock.check()
            said = " ".join(str(self._solver._log).split())[-300:]
            raise UsageError(f"{self._path} stopped without an answer. Check its options. It said: {said}") from None
        if log:
            log(self._solver._log)
        iterations = re.search(r"Number of Iterations\.*: *(\d+)", self._solver._log)
        return int(iterations[1]) if iterations else 0, verdict


def find_executable(path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        found = shutil.which(path)
        if found is None:
            raise UsageError(f"{os.fspath(path)} is not an executable. Give the path of an ipopt program.")
        return found
    found = shutil.which("ipopt") or shutil.which("ipopt", path=os.pathsep.join(map(str, _usual_folders())))
    if found is None:
        raise UsageError(
            "No ipopt executable is on PATH, in the conda environment or in IDAES's folder. "
            "Give its path as the option executable, or use the solver 'ipopt', which needs none."
        )
    return found


def _usual_folders() -> list[Path]:
    environments = [Path(folder) for folder in (os.environ.get("CONDA_PREFIX"), sys.prefix) if folder]
    idaes = [Path(os.environ.get("IDAES_DATA") or Path.home() / ".idaes")]
    if "LOCALAPPDATA" in os.environ:
        idaes.append(Path(os.environ["LOCALAPPDATA"]) / "idaes")
    return [folder / "bin" for folder in environments + idaes] + [e / "Library" / "bin" for e in environments]
