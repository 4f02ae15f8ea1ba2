"""Solving a Pyomo NLP with the user's own `ipopt` executable, through Pyomo's usual interface."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cournot_pyomo.errors import UsageError


class IpoptExecutable:
    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        import pyomo.environ as pyo  # registers Pyomo's own solvers, which nothing else here needs

        self._path = find_executable(path)
        self._solver = pyo.SolverFactory("ipopt", executable=self._path)

    def engine_name(self) -> str:
        version = ".".join(map(str, (self._solver.version() or ())[:3]))
        return f"Ipopt {version + ' ' if version else ''}executable at {self._path}"

    def solve_nlp(
        self, nlp: Any, options: Mapping[str, Any], log: Callable[[str], None] | None, _watch: object
    ) -> tuple[int, str]:
        """Leave the last iterate in the variables; return the number of iterations and Ipopt's verdict."""
        from pyomo.common.errors import ApplicationError
        from pyomo.common.log import LoggingIntercept
        from pyomo.opt import SolverStatus

        try:
            with LoggingIntercept(module="pyomo"):
                results = self._solver.solve(nlp, options=dict(options), load_solutions=False)
                verdict = str(results.solver.termination_condition)
                results.solver.status = SolverStatus.ok  # the point is wanted whatever Ipopt thinks of it
                nlp.solutions.load_from(results)
        except ApplicationError:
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
