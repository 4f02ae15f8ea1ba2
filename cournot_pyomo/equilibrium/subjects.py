"""Telling a case from a Pyomo model, without importing Pyomo for programs that never need it."""

from typing import Any

from cournot_pyomo.market.case import Case

#: The attribute in which a model from `build_model` remembers where it came from.
ORIGIN = "_cournot_origin"


def is_pyomo(subject: Any) -> bool:
    return hasattr(subject, "component_objects")


def case_of(model: Any) -> Case | None:
    origin = getattr(model, ORIGIN, None)
    return origin.case if origin else None
