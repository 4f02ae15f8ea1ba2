"""The cost of production: marginal_cost + cost_slope·(q/cost_scale)^cost_power a unit, plus any formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cournot_pyomo.algebra.expressions import ALMOST_ZERO, expression
from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Floats, Indices, Mask, compressed, gathered
from cournot_pyomo.market.feature import Feature, Figures, Objection
from cournot_pyomo.market.game import Game, along
from cournot_pyomo.market.kinks import located, smoothly
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.overrides import Grid, Overrides, by_cell
from cournot_pyomo.market.payoff import Payoff
from cournot_pyomo.tables.checks import checked_formula
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import POSITIVE, Column, Range, varying
from cournot_pyomo.tables.table import Labels, Table, Tables
from cournot_pyomo.text import figure

_NEXT_TO_ZERO = np.float64(ALMOST_ZERO)
_COLUMNS = varying(
    Column(
        "marginal_cost",
        "Constant part of marginal cost.",
        default=0,
        mistaken_as=("cost", "costs", "mc", "srmc", "unit_cost", "variable_cost", "production_cost"),
        usually_filled=True,
    ),
    Column("cost_slope", "Adds cost_slope·(q/cost_scale)^cost_power to marginal cost at output q.", default=0),
    Column("cost_scale", "Output at which that term equals `cost_slope`.", default=1, allowed=POSITIVE),
    Column("cost_power", "Curvature of that term.", default=1, allowed=Range("above -1", -1, but=-1)),
    Column("cost_formula", "Further total cost.", "formula", variable="q", blank="none"),
)


@dataclass(frozen=True, eq=False)
class Production(Feature):
    """`cost_power` exceeds −1, is never 0, and is 1 wherever `cost_slope` is 0."""

    marginal_cost: Floats = along("state", "plant")
    cost_slope: Floats = along("state", "plant")
    cost_scale: Floats = along("state", "plant")
    cost_power: Floats = along("state", "plant")
    formula: Indices = along("state", "plant")  # position in `formulas`, or -1
    formulas: tuple[Formula, ...] = ()

    name = "production costs"
    columns = {"plants": _COLUMNS}

    @classmethod
    def resolve(cls, tables: Tables, grid: Grid, review: Review) -> Self | None:
        if not review.unbroken("plants", "supply"):
            return None
        constant, slope, scale, power = (by_cell(tables, "supply", c.name, grid, review) for c in _COLUMNS[:4])
        if not power.all():
            constant, slope = constant + np.where(power == 0, slope, 0.0), np.where(power == 0, 0.0, slope)
        if (power != 1).any():
            power = np.where(slope == 0, 1.0, power)
        formulas, formula = _formulas(tables["plants"], Overrides(tables, "supply", grid, review))
        constant, slope, scale, power, formula = map(grid.full, (constant, slope, scale, power, formula))
        return cls(constant, slope, scale, power, formula, formulas)

    def in_use(self, game: Game) -> bool:
        return True

    def add_terms(self, model: Model) -> None:
        sloped, powered = compressed(self.cost_slope).any(axis=0), (compressed(self.cost_power) != 1).any(axis=0)
        constant, slope = model.numbers(self, "marginal_cost"), model.numbers(self, "cost_slope", sloped)
        scale, power = model.numbers(self, "cost_scale", sloped), model.numbers(self, "cost_power", powered)
        rising = (slope * model.output / scale).only(~powered) + slope * (model.output / scale) ** power
        cost = constant + rising
        for number, formula in enumerate(self.formulas):
            cells = model.game.cells("state", "plant", where=compressed(self.formula) == number)
            output, name = model.output.only(cells.where), f"marginal_cost_{number + 1}"
            if formula.is_kinked:
                cost += smoothly(model, formula.derivative, output, cells, name, "the marginal cost of plant {plant}")
            else:
                cost += output.through(formula.derivative)
        model.plant_cost += model.figure("last_unit_cost", cost, "state", "plant")
        # Powers and logarithms must never see a rounding error below zero.
        model.domain["total_output"] = powered | (compressed(self.formula) >= 0).any(axis=0)

    def add_payoff(self, payoff: Payoff) -> None:
        output, scale, power = payoff.output, compressed(self.cost_scale), compressed(self.cost_power) + 1
        rising = compressed(self.cost_slope) * scale / power * (output.at_least(0) / scale) ** power
        cost = expression(self.marginal_cost) * output + rising
        for number, formula in enumerate(self.formulas):
            cost += output.at_least(0).only(compressed(self.formula) == number).through(formula)
        payoff.pay("production_cost", cost, "state", "plant")

    def figures(self, at: Outcome) -> Figures:
        return {
            "output": {"marginal_cost": at.last_unit_cost},
            "sales": {"marginal_cost": gathered(at.last_unit_cost, at.game.routes.plant)},
        }

    def concave(self, game: Game) -> Mask:
        falling = compressed(self.cost_slope) * compressed(self.cost_power) < 0
        return game.by_firm((falling | (compressed(self.formula) >= 0)).max(axis=0, initial=False), "plant") == 0

    def least_cost(self, game: Game, at: Outcome | None) -> Any:
        return np.where((self.cost_slope >= 0) & (self.formula < 0), self.marginal_cost, -np.inf)[:, game.routes.plant]

    def kinks(self, at: Outcome) -> Iterator[Floats]:
        return ((kink[self.formula] - at.output)[:, at.game.routes.plant] for kink in located(self.formulas))

    def objections(self, at: Outcome, tolerance: float) -> Iterator[Objection]:
        """A formula such as −log(10 − q) has a slope, and so stationary points, where it has no value."""
        for number, formula in enumerate(self.formulas):
            states, plants = np.nonzero((self.formula == number) & (at.output > 0))
            output = at.output[states, plants]
            with np.errstate(all="ignore"):
                undefined = np.isnan(formula(output)) | formula.has_pole_between(_NEXT_TO_ZERO, output)
            for cell in np.flatnonzero(undefined):
                plant, when = at.game.plants.names[plants[cell]], at.game.in_state(states[cell])
                yield Objection(
                    f"The cost_formula of plant {plant!r}{when} has no value at an output of {figure(output[cell])}, "
                    "or on the way there. Give the plant a capacity that keeps it where the formula is defined.",
                    unless_held=False,
                )


def with_cheaper_production(tables: Tables, plants: Mask, factor: float) -> Tables:
    """The tables with those plants' production costs scaled, in every form and state."""
    changed = tables.copy()
    changed["plants"] = _cheaper(tables["plants"], plants, factor)
    if "supply" in tables:
        changed["supply"] = _cheaper(tables["supply"], plants[tables.positions("supply", "plant")], factor)
    return changed


def _cheaper(table: Table, rows: Mask, factor: float) -> Table:
    for column in ("marginal_cost", "cost_slope"):
        if column in table.columns:
            table = table.with_columns(**{column: table.typed(column) * np.where(rows, factor, 1.0)})
    if "cost_formula" in table.columns:
        formulas = table.labels("cost_formula")
        scaled = tuple(f"{factor!r}*({text})" for text in formulas.values)
        codes = formulas.codes + (rows & formulas.given) * len(scaled)
        table = table.with_columns(cost_formula=Labels.coded(codes, formulas.values + scaled))
    return table


def _formulas(plants: Table, supply: Overrides) -> tuple[tuple[Formula, ...], Any]:
    positions: dict[Formula, int] = {}

    def coded(table: Table, blank: float) -> Floats:
        labels = table.labels("cost_formula")
        formulas = (checked_formula(text, "q") for text in labels.values)
        return labels.spread((positions.setdefault(formula, len(positions)) for formula in formulas), blank)

    base = coded(plants, -1.0)
    changes = coded(supply.table, np.nan) if "cost_formula" in supply.table.columns else None
    return tuple(positions), supply.apply(base, "cost_formula", changes).astype(np.intp)
