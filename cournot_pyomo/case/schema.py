"""Every table and column, declared once. Validation and the manual's tables derive from here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, nan
from typing import Literal

from cournot_pyomo.arrays import Floats, Mask


@dataclass(frozen=True)
class Range:
    words: str
    holds: Callable[[Floats], Mask]


POSITIVE = Range("above 0", lambda x: x > 0)
NOT_NEGATIVE = Range("0 or more", lambda x: x >= 0)
NOT_ZERO = Range("other than 0", lambda x: x != 0)
SHARE = Range("from 0 to 1", lambda x: (x >= 0) & (x <= 1))
WHOLE = Range("a whole number, 0 or more", lambda x: (x >= 0) & (x == x.round()))
ABOVE_MINUS_ONE = Range("above -1", lambda x: x > -1)


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    kind: Literal["number", "name", "keyword", "formula"] = "number"
    default: float = nan  # a column whose default is inf also accepts inf
    allowed: Range | None = None
    blank: str = ""  # what a blank means, if it is not the default
    advice: str = ""  # for a number that is not allowed
    required: bool = False
    refers_to: tuple[str, str] | None = None  # the table and column that define these names
    keywords: tuple[str, ...] = ()
    variable: str = ""  # of a formula
    mistaken_as: tuple[str, ...] = ()  # headers that suggest this column was meant


@dataclass(frozen=True)
class Schema:
    name: str
    meaning: str
    key: tuple[str, ...]
    declared: tuple[Column, ...]
    required: bool = False
    overriding: bool = False  # a blank node or period means all, and a key may repeat

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {column.name: column for column in self.declared}


def _key(name: str, meaning: str, *mistaken_as: str) -> Column:
    return Column(name, meaning, "name", required=True, mistaken_as=("name", *mistaken_as))


def _reference(name: str, meaning: str, table: str, *, blank: str = "") -> Column:
    defined_in = (table, table.removesuffix("s"))
    return Column(name, meaning, "name", required=not blank, blank=blank, refers_to=defined_in)


def _overrides(columns: tuple[Column, ...], table: str) -> tuple[Column, ...]:
    return tuple(replace(column, blank=f"as in `{table}`") for column in columns)


_NODE = _reference("node", "The node where the row applies.", "nodes", blank="every node")
_PERIOD = _reference("period", "The period when the row applies.", "periods", blank="every period")

CURVE_NUMBERS = (
    Column("intercept", "Price at zero quantity: P = intercept − slope·Q."),
    Column(
        "slope",
        "Fall in price per unit sold.",
        allowed=NOT_NEGATIVE,
        advice="demand would rise with price, as P = intercept − slope·Q, so drop the minus sign",
    ),
    Column("scale", "Quantity at price 1: Q = scale·P^−elasticity.", allowed=POSITIVE),
    Column(
        "elasticity",
        "Own-price elasticity, with either sign.",
        allowed=NOT_ZERO,
        advice="fixed demand sets no price, so give a small elasticity such as 0.05",
    ),
    Column("reference_price", "Price at a known point of the curve.", allowed=POSITIVE),
    Column("reference_quantity", "Quantity at that point.", allowed=POSITIVE),
)

_PRODUCTION_COSTS = (
    Column(
        "marginal_cost",
        "Constant part of marginal cost.",
        default=0,
        mistaken_as=("cost", "costs", "mc", "srmc", "unit_cost", "variable_cost", "production_cost"),
    ),
    Column("cost_slope", "Adds cost_slope·(q/cost_scale)^cost_power to marginal cost at output q.", default=0),
    Column("cost_scale", "Output at which that term equals `cost_slope`.", default=1, allowed=POSITIVE),
    Column("cost_power", "Curvature of that term.", default=1, allowed=ABOVE_MINUS_ONE),
    Column("cost_formula", "Further total cost.", "formula", variable="q", blank="none"),
)

INVESTMENT_TERMS = (
    Column(
        "investment_cost",
        "Building I costs investment_cost·I + investment_slope·I²/2 at the deciding node.",
        allowed=NOT_NEGATIVE,
        blank="cannot invest",
        mistaken_as=("capex", "capital_cost"),
    ),
    Column("investment_slope", "Rise in the marginal cost of building.", default=0, allowed=NOT_NEGATIVE),
    Column("investment_limit", "Most that can be built at one node.", default=inf, allowed=NOT_NEGATIVE),
)

_MARKETS = (
    _key("market", "Its name.", "product"),
    Column(
        "demand",
        "Shape of the curve.",
        "keyword",
        keywords=("linear", "isoelastic"),
        blank="`linear`; `isoelastic` with `scale`",
        mistaken_as=("curve", "demand_curve", "demand_type"),
    ),
    *CURVE_NUMBERS,
    Column("price_formula", "Price at total quantity Q.", "formula", variable="Q"),
)

_PLANTS = (
    _key("plant", "Its name.", "unit", "generator"),
    Column("firm", "Its owner.", "name", blank="the plant's name", mistaken_as=("owner", "company")),
    _reference("market", "Where it sells if it has no `routes` rows.", "markets", blank="every market"),
    *_PRODUCTION_COSTS,
    Column(
        "capacity",
        "Most it can produce at the root. A plant that can invest needs one, if only 0.",
        default=inf,
        allowed=NOT_NEGATIVE,
        mistaken_as=("cap", "max_output", "pmax", "qmax", "p_nom"),
    ),
    *INVESTMENT_TERMS,
    Column("lead_time", "Tree levels from deciding to serving; 0 serves at once.", default=1, allowed=WHOLE),
    Column("depreciation", "Share of capacity lost with each level.", default=0, allowed=SHARE),
    Column("salvage_value", "Worth of a unit of capacity at a leaf.", default=0),
)

_FIRMS = (
    replace(_key("firm", "An owner named in `plants`."), refers_to=("plants", "firm")),
    Column("conduct", "1 plays Cournot, 0 takes prices.", default=1, allowed=SHARE, mistaken_as=("theta",)),
)

_ROUTES = (
    _reference("plant", "The seller.", "plants"),
    _reference("market", "Where it may sell.", "markets"),
    Column(
        "transport_cost",
        "Shipping x costs transport_cost·x + transport_slope·x²/2.",
        default=0,
        mistaken_as=("cost", "shipping_cost", "freight"),
    ),
    Column("transport_slope", "Rise in the marginal cost of shipping.", default=0, allowed=NOT_NEGATIVE),
    Column("capacity", "Most that can be shipped.", default=inf, allowed=NOT_NEGATIVE),
)

_SUBSTITUTES = (
    _reference("market", "The market affected.", "markets"),
    _reference("other", "The market that affects it.", "markets"),
    Column("slope", "Fall in the price of `market` per unit sold in `other`."),
    Column("elasticity", "Elasticity of the quantity of `market` to the price of `other`."),
)

_CAPS = (
    _key("cap", "Its name.", "pollutant"),
    _NODE,
    Column("limit", "Most that may be emitted: Σ duration·rate·output.", default=inf, mistaken_as=("budget",)),
    Column("tax", "Charge per unit emitted.", default=0, mistaken_as=("price",)),
    Column(
        "scope",
        "Whether the limit holds at each node or along each path from root to leaf.",
        "keyword",
        keywords=("node", "path"),
        blank="`node`",
    ),
)

_EMISSIONS = (
    _reference("cap", "What is emitted.", "caps"),
    _reference("plant", "The emitter.", "plants"),
    Column("rate", "Emissions per unit of output.", default=0, mistaken_as=("intensity", "factor", "emissions")),
)

_NODES = (
    _key("node", "Its name."),
    _reference("parent", "The node before it.", "nodes", blank="the root"),
    Column("probability", "Chance of it, given its parent.", default=1, allowed=SHARE, mistaken_as=("prob",)),
    Column("discount", "Worth at the root of a unit of its money.", default=1, allowed=POSITIVE),
    Column("duration", "How long it trades; at 0 it only decides.", default=1, allowed=NOT_NEGATIVE),
)

_PERIODS = (
    _key("period", "Its name."),
    Column("duration", "Its length.", default=1, allowed=POSITIVE, mistaken_as=("hours", "weight", "length")),
)

_DEMAND = (
    _reference("market", "The market that changes.", "markets"),
    _NODE,
    _PERIOD,
    *_overrides(CURVE_NUMBERS, "markets"),
)

_SUPPLY = (
    _reference("plant", "The plant that changes.", "plants"),
    _NODE,
    _PERIOD,
    Column(
        "availability",
        "Share of its capacity that can run.",
        default=1,
        allowed=SHARE,
        mistaken_as=("capacity_factor",),
    ),
    *_overrides(_PRODUCTION_COSTS + INVESTMENT_TERMS, "plants"),
)

SCHEMAS = {
    schema.name: schema
    for schema in (
        Schema("markets", "A demand curve for each place or product.", ("market",), _MARKETS, required=True),
        Schema("plants", "Who produces, and at what cost.", ("plant",), _PLANTS, required=True),
        Schema("firms", "How each owner behaves.", ("firm",), _FIRMS),
        Schema("routes", "Which plant reaches which market.", ("plant", "market"), _ROUTES),
        Schema("substitutes", "How one market's sales move another's price.", ("market", "other"), _SUBSTITUTES),
        Schema("caps", "Limits and taxes on emissions.", ("cap", "node"), _CAPS, overriding=True),
        Schema("emissions", "What each plant emits.", ("cap", "plant"), _EMISSIONS),
        Schema("nodes", "The scenario tree.", ("node",), _NODES),
        Schema("periods", "Hours or load blocks within every node.", ("period",), _PERIODS),
        Schema("demand", "Demand by node and period.", ("market", "node", "period"), _DEMAND, overriding=True),
        Schema("supply", "Plants by node and period.", ("plant", "node", "period"), _SUPPLY, overriding=True),
    )
}
