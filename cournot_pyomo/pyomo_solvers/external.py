"""Running any other Pyomo solver on a copy of the model, so that its answer can be judged like ours."""

from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept

from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.errors import UsageError
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel

#: Marks a name as Pyomo's even where we have a solver of the same name.
PREFIX = "pyomo:"


def is_known(name: str) -> bool:
    import pyomo.environ as pyo

    return name.startswith(PREFIX) or name in pyo.SolverFactory or _installed(name) is not None


def run_external(name: str, system: CompiledModel, start: Floats, settings: Settings) -> Attempt:
    solver = _installed(name)
    if solver is None:
        raise UsageError(f"The Pyomo solver {name!r} is not installed. Install it, or use 'ipopt' or 'slcp'.")
    copies: dict[int, Any] = {}
    model = system.model.clone(copies)
    variables = [copies.get(id(variable)) for variable in system.variables]  # slacks have no copy
    for variable, value in zip(variables, start.tolist(), strict=True):
        if variable is not None:
            variable.set_value(value, skip_validation=True)
    for option, value in settings.options.items():
        solver.options[option] = value
    try:
        with LoggingIntercept(module="pyomo"):
            message = (
                f"{name} ended with: {solver.solve(model, tee=settings.log is not None).solver.termination_condition}."
            )
    except Exception as error:  # a foreign solver may fail in any way, and that is a result to report
        message = f"{name} failed: {' '.join(str(error).split())[:300]}"
    values = np.array([None if variable is None else variable.value for variable in variables], dtype=float)
    x = system.with_slacks(system.clip(np.where(np.isnan(values), start, values)))
    x = min(x, system.settled(x, settings.tolerance), key=system.residual)
    return Attempt(x, name, f"Pyomo's {name.removeprefix(PREFIX)}", 0, "finished", message)


def _installed(name: str) -> Any:
    import pyomo.environ as pyo

    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name.removeprefix(PREFIX))
        return solver if solver.available(exception_flag=False) else None
