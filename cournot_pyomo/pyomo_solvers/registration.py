"""Making our solvers known to Pyomo, without importing Pyomo for programs that never use it."""

import sys
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_FACTORY_MODULE = "pyomo.opt"


def register_with_pyomo() -> None:
    if _FACTORY_MODULE in sys.modules:
        _register(sys.modules[_FACTORY_MODULE])
    else:
        sys.meta_path.insert(0, _WhenPyomoLoads())


def _register(opt: ModuleType) -> None:
    for name, summary in (("slcp", "Successive LCP for complementarity"), ("slcp-textbook", "Undamped successive LCP")):
        opt.SolverFactory.register(name, doc=summary)(_Maker(name))
    spare_scipy_stats()


def spare_scipy_stats() -> None:
    """Pyomo would load all of scipy.stats as soon as both it and SciPy are imported, which takes a second.

    Call this before SciPy is. Without its callback, Pyomo still loads scipy.stats when it first needs it.
    """
    from pyomo.common import dependencies

    getattr(getattr(dependencies, "DeferredImportCallbackFinder", None), "_callbacks", {}).pop("scipy", None)


class _Maker:
    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, **arguments: Any) -> Any:
        from cournot_pyomo.pyomo_solvers.plugin import SlcpSolver

        return SlcpSolver(**{**arguments, "name": self._name})


class _WhenPyomoLoads:
    """An import hook that finds nothing itself, but registers the solvers once Pyomo's factory exists."""

    _searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != _FACTORY_MODULE or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                _register(module)

            spec.loader.exec_module = load_and_register
        return spec
