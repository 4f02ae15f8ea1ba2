"""Numbers short enough for an axis or a label, at any scale."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import Formatter

from cournot_pyomo.arrays import Floats

_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"))


def compact(value: float, digits: int = 3, *, signed: bool = False) -> str:
    """At least that many significant digits: 0.0123, 45.7, 12,346, 1.23M, 4.5bn, 1e−6."""
    if math.isnan(value):
        return "undefined"
    sign = "−" if value < 0 else "+" if signed and value > 0 else ""
    return sign + ("infinite" if math.isinf(value) else _magnitude(abs(value), digits))


def compact_range(values: Floats) -> str:
    """Of those that are defined."""
    return " to ".join(dict.fromkeys([compact(np.nanmin(values)), compact(np.nanmax(values))]))


def percent(share: float, *, signed: bool = False) -> str:
    return f"{compact(round(100 * share, 1), signed=signed)}%"


class PlainNumbers(Formatter):
    """Each tick's value in full: no offset in a corner, and no mathematics."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return compact(x, 6)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return [compact(value, 12) for value in self._cleaned(values)]

    def _cleaned(self, values: Sequence[float]) -> list[float]:
        """On an evenly spaced axis, rounding can leave the tick at zero slightly off it."""
        if getattr(self.axis, "get_scale", str)() == "log":
            return list(values)
        noise = 1e-12 * max(map(abs, values), default=0.0)
        return [0.0 if abs(value) < noise else value for value in values]


def _magnitude(size: float, digits: int) -> str:
    rounded = float(f"{size:.{digits}g}")
    if size and not 1e-4 <= rounded < 1e15:
        mantissa, exponent = f"{size:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}e{int(exponent)}".replace("-", "−")
    for unit, suffix in _SUFFIXES:
        if rounded >= unit:
            return f"{rounded / unit:.{max(digits, 3)}g}{suffix}"
    return f"{size:,.0f}" if rounded >= 10**digits else f"{rounded:,.{digits}g}"
