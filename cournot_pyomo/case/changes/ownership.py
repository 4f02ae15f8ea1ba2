"""Mergers and cartels."""

from collections.abc import Sequence

import numpy as np

from cournot_pyomo.arrays import Mask
from cournot_pyomo.case.changes.values import set_values
from cournot_pyomo.case.resolve.plants import resolve_firms
from cournot_pyomo.tables.checks import check_tables
from cournot_pyomo.tables.editing import known_name, with_text, without_idle_firms
from cournot_pyomo.tables.files.numbers import NumberError, read_number
from cournot_pyomo.tables.files.raw import text_of
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.problems import CaseError, refusal
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import tidy
from cournot_pyomo.tables.table import Table, Tables
from cournot_pyomo.text import quote, shorten

_LONGEST_JOINT_NAME = 200


def merge_firms(
    tables: Tables, firms: Sequence[object], name: object, cost_saving: object, conduct: object, review: Review
) -> Tables:
    """The checked tables with all plants of `firms` under one owner."""
    owners = tables["plants"].owners
    members = list(dict.fromkeys(known_name(owners, firm, "firm") for firm in firms))
    if not members:
        raise CaseError("a merger needs firms; name them, as in merge('Alder', 'Birch')")
    joint, codes = _joint_name(name, members, owners), [owners.code_of[firm] for firm in members]
    merged = np.isin(owners.codes, codes)
    if conduct is None:
        conduct = float(resolve_firms(tables).conduct[codes].max())
    changed = Tables(tables)
    if share := _share(cost_saving):
        changed["plants"] = _cheaper(tables["plants"], merged, 1 - share)
        if "supply" in tables:
            changed["supply"] = _cheaper(tables["supply"], merged[tables.positions("supply", "plant")], 1 - share)
    changed["plants"] = with_text(changed["plants"], "firm", merged, joint)
    changed = check_tables(without_idle_firms(changed), review)
    if conduct == 1 and joint not in changed["firms"].names.code_of:
        return changed
    return set_values(changed, {("firms", (joint,), "conduct"): conduct}, review)


def _joint_name(name: object, members: list[str], owners: Labels) -> str:
    joint = tidy(text_of(name)) or shorten("+".join(members), _LONGEST_JOINT_NAME)
    namesake = owners.find(joint)
    if namesake and namesake not in members:
        raise refusal("plants", f"{quote(joint)} is already another firm; choose a new name", column="firm")
    return namesake or joint


def _share(cost_saving: object) -> float:
    try:
        share = read_number(cost_saving)
    except NumberError:
        share = np.nan
    if not 0 <= share <= 1:
        raise CaseError(f"cost_saving must be a share from 0 to 1, not {quote(cost_saving)}; write 0.1 for 10%")
    return share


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
