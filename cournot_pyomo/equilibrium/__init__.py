"""From a case or a Pyomo model to a judged answer."""

from cournot_pyomo.pyomo_solvers.registration import spare_scipy_stats

spare_scipy_stats()
