"""The short account of an equilibrium that a terminal or a notebook shows."""

import pandas as pd

from cournot_pyomo.equilibrium.result import Equilibrium
from cournot_pyomo.market.results import RESULT_TABLES
from cournot_pyomo.presentation import ROWS, Document
from cournot_pyomo.text import counted


def summarise(result: Equilibrium) -> Document:
    return Document(opening(result), summary_tables(result), result.notes)


def opening(result: Equilibrium) -> list[str]:
    name = f"{result.case.name}: " if result.case and result.case.name else ""
    work = [counted(result.conditions, "condition")]
    if result.solver != "none":
        work += [f"{counted(result.iterations, 'iteration')} of {result.solver}", result.engine]
    heading = f"{name}{result.status} ({'; '.join(filter(None, work))})"
    return [heading, result.message, *(f"Not met: {condition}" for condition in result.worst_conditions)]


def summary_tables(result: Equilibrium) -> dict[str, pd.DataFrame]:
    if result.case is None or result.status == "not_converged":
        return {}
    if not result.solved:
        return {"Profits": _columns(result.profits, "profit", "deviation_gain")}
    profits = result.profits if len(result.profits) <= ROWS else result.profits.sort_values("profit", ascending=False)
    tables = {"Prices": _columns(result.prices, "price", "quantity", "hhi")}
    if len(result.prices) > ROWS and result._outcome.game.state_count > 1:
        tables = {"Prices over all states": _price_ranges(result)}
    if result._outcome.output.size <= ROWS:
        tables["Output"] = _columns(
            result.output, "output", *["capacity_rent"] * bool(result.output.capacity_rent.any())
        )
    tables |= {n.capitalize(): _columns(getattr(result, n), *t.shown) for n, t in RESULT_TABLES.items() if t.shown}
    tables |= {"Profits": _columns(profits, "profit", "revenue"), "Welfare": pd.DataFrame([result.welfare])}
    return {title: frame for title, frame in tables.items() if len(frame)}


def _price_ranges(result: Equilibrium) -> pd.DataFrame:
    at = result._outcome
    share = at.game.weight / at.game.weight.sum()
    figures = {"lowest": at.price.min(axis=0), "mean": share @ at.price, "highest": at.price.max(axis=0)}
    return pd.DataFrame({"market": at.game.markets.names, **figures, "mean_quantity": share @ at.quantity})


def _columns(frame: pd.DataFrame, *figures: str) -> pd.DataFrame:
    keys = list(frame.columns[: frame.columns.get_loc(figures[0])])
    if "plant" in keys and "firm" in keys and frame.plant.equals(frame.firm):
        keys.remove("firm")
    return frame[[*keys, *figures]]
