"""A firm's effective supply curve by Chebyshev collocation (Miranda and Fackler, 2002, section 6.8.1)."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.supply.demand_side import Market, bracket, state_named
from cournot_pyomo.analysis.supply.firm import Fit, Supplier
from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import UsageError, unknown
from cournot_pyomo.market.case import Case, as_case
from cournot_pyomo.market.storing import FORMAT_VERSION, Family, plain, write_results
from cournot_pyomo.presentation import Document, Printable
from cournot_pyomo.text import counted, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUPPLY_CURVES = Family("supply_curve", ("effective_supply", "industry"))
_MOST_FIRMS, _MOST_NODES, _TABLE_ROWS = 25, 1000, 501
_FIRMS_SHOWN = (1, 2, 3, 5, 10, 25)
_COARSE = 1e-4  # a residual above this share of the highest price gets a note


class SupplyCurve(Printable):
    """S(p): what a firm sells when the market price is p. Call it with a price or an array of prices.

    It solves p + θ·S/D′(p) = MC(S) wherever the firm is neither shut down nor at capacity.
    """

    def __init__(self, case: Case, state: int, fit: Fit, rivals: list[Supplier], nodes: int) -> None:
        self._case, self._state, self._fit, self._rivals, self._count = case, state, fit, rivals, nodes
        self.firm = fit.supplier.name
        #: The lowest and the highest price for which the curve is defined.
        self.prices = fit.pieces[0].low, fit.pieces[-1].high
        #: The prices at which one of the firm's plants starts, stops, or reaches or leaves its capacity.
        self.kinks = tuple(fit.kinks.tolist())
        #: The prices at which the equation holds exactly.
        self.nodes = np.concatenate([piece.nodes for piece in fit.pieces])

    def __call__(self, price: Any) -> Any:
        return self._at(self._fit, price)

    def demand(self, price: Any) -> Any:
        """D(p)"""
        return self._at(self._fit.market.demand, price)

    def residual(self, price: Any) -> Any:
        """p + θ·S/D′(p) − MC(S), in units of price; 0 where a bound rightly holds the firm."""
        return self._at(self._fit.residual, price)

    def price(self, firms: float) -> float:
        """The equilibrium price among that many copies of the firm; NaN if there is none within `prices`."""
        if not (isinstance(firms, Real) and 0 < float(firms) < math.inf):
            raise UsageError(f"firms is {firms!r}. Give a number above 0.")
        return float(self._clearing_prices([self._fit], np.array([firms], dtype=float))[0])

    @cached_property
    def market_price(self) -> float:
        """The case's own equilibrium price, where all its firms' curves together meet demand; or NaN."""
        fits = [self._fit, *(Fit(self._fit.market, rival, *self.prices, self._count) for rival in self._rivals)]
        return float(self._clearing_prices(fits, np.ones(1))[0])

    @cached_property
    def max_residual(self) -> float:
        """The largest residual in size, sought between all neighbouring nodes and at the range's ends."""
        ends = np.unique(np.concatenate([self.prices, self.kinks, self.nodes]))
        between = np.linspace(ends[:-1], ends[1:], 8, endpoint=False)[1:]
        return float(np.abs(self.residual(np.append(between, self._grid))).max())

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`effective_supply` by price, and `industry`: the equilibrium by the number of identical firms."""
        grid, firms = self._grid, np.arange(1, _MOST_FIRMS + 1)
        curve = {"supply": self(grid), "demand": self.demand(grid), "residual": self.residual(grid)}
        price = self._clearing_prices([self._fit], firms.astype(float))
        found, quantity = np.isfinite(price), np.full(len(firms), np.nan)
        quantity[found] = self.demand(price[found])
        industry = {"firms": firms, "price": price, "quantity": quantity, "firm_output": quantity / firms}
        return {"effective_supply": pd.DataFrame({"price": grid, **curve}), "industry": pd.DataFrame(industry)}

    @property
    def notes(self) -> tuple[str, ...]:
        falling = not self._fit.supplier.rising
        remarks = {
            "Marginal cost falls somewhere, so the curve follows the largest output at which profit stops "
            "rising, or is 0 where that makes a loss. Check its prices with solve.": falling,
            "The residual is large beside the prices. Use more nodes, or a narrower range of prices.": (
                self.max_residual > _COARSE * np.abs(self.prices).max()
            ),
            "A blank price means that supply does not meet demand within the range of prices.": (
                math.isnan(self.market_price) or self.tables["industry"].price.isna().any()
            ),
        }
        return (*self._case.notes, *(remark for remark, applies in remarks.items() if applies))

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._case.warnings

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `supply_curve.json`. A price that was not found is None."""
        industry = self.tables["industry"]
        subject = {"case": self._case.name, "firm": self.firm, "state": self._case.game.state_key(self._state)}
        fit = {"prices": self.prices, "nodes": self._count, "kinks": self.kinks, "max_residual": self.max_residual}
        by_firms = dict(zip(map(str, industry.firms), industry.price, strict=True))
        found = {"market_price": self.market_price, "price_by_firms": by_firms, "notes": self.notes}
        return plain({"format_version": FORMAT_VERSION, **subject, **fit, **found, "warnings": self.warnings})

    def write(self, path: str | os.PathLike[str], *, format: str = "csv") -> None:
        """Write the tables to a folder (`format` is csv or parquet) or to one `.xlsx` workbook."""
        source = self._case.source
        write_results(path, self.tables, self.summary, format=format, source=source, family=SUPPLY_CURVES)

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure of `supply`, `residual` or `industry`; by default all three."""
        return Printable._view("supply").plot(self, kind)

    @property
    def _grid(self) -> Floats:
        return np.linspace(*self.prices, _TABLE_ROWS)

    def _at(self, function: Callable[[Floats], Floats], price: Any) -> Any:
        try:
            given = np.asarray(price, dtype=float)
        except (TypeError, ValueError):
            raise UsageError(f"price is {price!r}. Give a number or an array of numbers.") from None
        low, high = self.prices
        outside = given[~((low <= given) & (given <= high))]
        if len(outside):
            raise UsageError(
                f"The price {figure(outside[0])} is outside the range {figure(low)} to {figure(high)}. "
                "Ask supply_curve for wider prices."
            )
        values = function(given.ravel()).reshape(given.shape)
        return values if given.ndim else float(values)

    def _clearing_prices(self, fits: list[Fit], copies: Floats) -> Floats:
        """For each number of copies of those firms, the lowest price at which their supply meets demand."""

        def supply(price: Floats) -> Floats:
            return np.sum([fit(price) for fit in fits], axis=0)

        demand, grid = self._fit.market.demand, np.union1d(self._grid, self.kinks)
        enough = copies[:, None] * supply(grid) >= demand(grid)
        row, cell = np.nonzero(enough[:, 1:] != enough[:, :-1])
        ends, began = (grid[cell], grid[cell + 1]), enough[row, cell]
        below, above = bracket(lambda price: (copies[row] * supply(price) >= demand(price)) != began, *ends)
        # With rising costs a firm is content anywhere on a jump in its supply; otherwise only at its ends.
        clears = np.isclose(supply(below), supply(above), rtol=1e-6, atol=0)
        clears |= all(fit.supplier.rising for fit in fits)
        found = np.full(len(copies), np.nan)
        np.fmin.at(found, row[clears], below[clears])
        return found

    def _document(self) -> Document:
        low, high = map(figure, self.prices)
        kinks = ", ".join(map(figure, self.kinks[:8])) + (" and more" if len(self.kinks) > 8 else "")
        opening = [
            f"Effective supply of firm {self.firm!r}{self._case.game.in_state(self._state)} "
            f"at prices from {low} to {high}.",
            counted(self._count, "Chebyshev node")
            + (f" on each piece, with kinks at {kinks}." if kinks else "; the curve has no kink."),
            f"The largest residual between nodes is {self.max_residual:.1e}.",
        ]
        if math.isfinite(self.market_price):
            opening.append(f"The case's own firms meet demand at a price of {figure(self.market_price)}.")
        industry = self.tables["industry"]
        tables = {
            "Supply and demand": self.tables["effective_supply"].iloc[:: _TABLE_ROWS // 10],
            "Equilibrium among copies of the firm": industry[industry.firms.isin(_FIRMS_SHOWN)],
        }
        return Document(opening, tables, self.notes)


def supply_curve(
    case: Case | str | os.PathLike[str],
    *,
    firm: str | None = None,
    prices: tuple[float, float] | None = None,
    nodes: int = 25,
    state: str | tuple[str, str] | None = None,
) -> SupplyCurve:
    """A firm's effective supply in a case with one market.

    Args:
        firm: by default the first that can produce.
        prices: the range. By default it covers the case's own price and those of 1 to 25 such firms.
        nodes: how many Chebyshev nodes each smooth piece of the curve gets.
        state: a node, a period, or both as `node/period`; by default the first.
    """
    if isinstance(nodes, bool) or not isinstance(nodes, Integral) or not 2 <= nodes <= _MOST_NODES:
        raise UsageError(f"nodes is {nodes!r}. Give a whole number from 2 to {_MOST_NODES:,}.")
    case = as_case(case)
    names, number = case.game.firms.names, state_named(case.game, state)
    if firm is not None and str(firm) not in names:
        raise unknown("firm", firm, names)
    market = Market(case.game, number)
    suppliers = [Supplier(market, index) for index in range(len(names))]
    chosen = max(suppliers, key=lambda s: s.capacity > 0) if firm is None else suppliers[names.index(str(firm))]
    low, high = _default_prices(market, chosen, suppliers) if prices is None else _checked_prices(prices)
    market.check_prices(low, high)
    rivals = [supplier for supplier in suppliers if supplier is not chosen]
    return SupplyCurve(case, number, Fit(market, chosen, low, high, int(nodes)), rivals, int(nodes))


def _checked_prices(prices: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(prices, str) else prices)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf or high - low < 1e-9 * abs(high):
        raise UsageError(f"prices is {prices!r}. Give two different numbers, the lower first.")
    return low, high


def _default_prices(market: Market, chosen: Supplier, everyone: list[Supplier]) -> tuple[float, float]:
    offers = {one.name: one.offer(market.prices, market.falls).quantity for one in everyone}
    supplies = [np.sum(list(offers.values()), axis=0), *(count * offers[chosen.name] for count in _FIRMS_SHOWN)]
    crossings = [np.flatnonzero(np.diff(supply >= market.quantities))[-1:] for supply in supplies]
    cells = np.concatenate(crossings)
    if not len(cells):
        cells = np.searchsorted(market.quantities[:-2], market.typical_quantity * np.array([0.1, 2.0]))
    low, high = market.prices[cells.max() + 1], market.prices[cells.min()]
    margin = 0.1 * (high - low)
    lowest = max(low - margin, 0.8 * low if low > 0 else -np.inf, market.prices[-1])
    return float(lowest), float(min(high + margin, market.highest_price))
