"""Headings, totals and remarks, which could pass for one more plant, market or period."""

import re

import numpy as np

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.tables.table import Table

_REMARK = re.compile(r"[#*`]|(sources?|notes?) ?:|(\S+ ){4}", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt", re.IGNORECASE)
_SUBTOTAL = re.compile(r"sub-?totals?\b|grand total$|zwischensumme\b|gesamtergebnis$", re.IGNORECASE)
_SUMMARY = re.compile(r"\b(tota+l[est]?|sum(me|a)?|somme|(ins)?gesamt|ergebnis|(over)?all)\b", re.IGNORECASE)
_AVERAGE = re.compile(r"\b(average|avg|mean|mittelwert|durchschnitt|moyenne)\b", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


def refuse_strays(table: Table, review: Review) -> None:
    """Only those that are surely no data."""
    names = table.names
    remarks = [row for row in only_named(table).nonzero()[0].tolist() if _REMARK.match(names[row])]
    if 2 * len(remarks) >= len(table):  # then that is how this table names its rows
        remarks = []
    remarks += names.spread((bool(_SUBTOTAL.match(name)) for name in names.values), False).nonzero()[0].tolist()
    first, _, rest = names[-1].partition(" ") if len(table) > 2 else ("", "", "")
    if _TOTAL.fullmatch(first) and word(rest) in ("", table.name, *map(word, table.columns)):
        sums = ((cells[-1], np.nansum(cells[:-1])) for cells in map(table.typed, table.columns))
        with np.errstate(all="ignore"):  # Total is also a firm, so see whether it adds up
            if any(last and _close(last, total) for last, total in sums):
                remarks.append(len(table) - 1)
    kind = table.schema.key[0]
    message = f"looks like a remark or a total; delete the row, or if it is a {kind}, give it another name"
    review.rows(table, np.unique(np.array(remarks, dtype=np.intp)), kind, message)


def stray_rows(table: Table) -> Mask:
    """Those that may well be no data."""
    names, strays, columns = table.names, only_named(table), table.schema.columns
    if strays.all():  # a list of names, in which a word may stand out among hours or dates
        strays = names.spread((not _DIGIT.search(name) for name in names.values), False)
        strays &= 4 * strays.sum() <= len(table)
    elif not any(table.given(name).any() for name in table.columns if columns[name].kind != "name"):
        strays[:] = False
    numbers = {name: table.typed(name) for name in table.columns if name in table.schema.numbers}
    # Costs such as 10, 20 and 30 add up by chance. They are not what a spreadsheet totals.
    amounts = [
        cells for name, cells in numbers.items() if not (columns[name].usually_filled and columns[name].varies_by)
    ]
    owned = [table.given(name) for name in table.columns if columns[name].blank_as]
    for row, name in enumerate(names.values if len(table) > 2 else ()):
        if _SUMMARY.search(name):
            unowned = any(given.mean() > 0.5 and not given[row] for given in owned)
            strays[row] |= unowned or name.lower().endswith(" total") or any(_adds_up(cells, row) for cells in amounts)
    if len(table) > 2 and _AVERAGE.search(names[-1]):
        strays[-1] |= any(_close(cells[-1], cells[:-1].mean()) for cells in numbers.values())
    return strays


def only_named(table: Table) -> Mask:
    bare = table.names.given
    for name in table.columns.keys() - table.schema.key:
        bare &= ~table.given(name)
    return bare


def _adds_up(cells: Floats, row: int) -> bool:
    """Whether a cell is the sum of two or more right above it, or of all the others."""
    above, others = (np.cumsum(part[part > 0])[1:] for part in (cells[:row][::-1], np.delete(cells, row)))
    return bool(_close(cells[row], np.append(above, others[-1:])).any())


def _close(value: float, others: Floats | float) -> Mask:
    return np.isclose(others, value, rtol=1e-6, atol=0) & np.isfinite(value)
