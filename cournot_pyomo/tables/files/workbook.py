"""The sheets of an Excel or OpenDocument workbook as raw tables."""

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook

from cournot_pyomo.tables.files.frames import header_of
from cournot_pyomo.tables.files.raw import SHEET, RawTable, Unreadable, find_header, objects
from cournot_pyomo.tables.files.survey import Survey, TooLarge, surveyor
from cournot_pyomo.tables.problems import CaseError, refusal
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.text import listing, quote, shorten


class Workbook:
    def __init__(self, file_name: str, data: bytes, table: str | None = None) -> None:
        self._file_name = file_name
        with self._reading(table):
            self._survey = surveyor(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.sheets: list[str] = self._book.sheet_names

    def sheet_for(self, table: str) -> str:
        """In a workbook that holds one table, its sheet."""
        sheets = [sheet for sheet in self.sheets if word(sheet) == word(table)] or self.sheets
        if len(sheets) != 1:
            raise refusal(table, f"{quote(self._file_name)} has sheets {listing(sheets)}; name one {table}")
        return sheets[0]

    def table(self, sheet: str, name: str, expected: Collection[str]) -> RawTable:
        with self._reading(name):
            survey = self._survey(self.sheets.index(sheet), sheet)
            rows = _completed(self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False), survey)
        _, at = find_header(rows, expected)
        _fill_merged(rows, survey, at)
        header, body = (rows[at], rows[at + 1 :]) if at >= 0 else ([], [])
        columns = [objects([row[column] for row in body]) for column in range(len(header))]
        numbers = at + 2 + np.arange(len(body))
        return RawTable(name, list(map(header_of, header)), columns, numbers, SHEET, at + 1).trimmed()

    @contextmanager
    def _reading(self, table: str | None) -> Iterator[None]:
        try:
            yield
        except (CaseError, KeyboardInterrupt, SystemExit):
            raise
        except TooLarge as error:
            raise refusal(table, f"{quote(self._file_name)} is too large: {error}") from None
        except BaseException as error:  # on a damaged file calamine may panic, which is not an Exception
            remedy = "open it in a spreadsheet program and save it as .xlsx, without a password"
            message = f"{quote(self._file_name)} is not a readable workbook ({shorten(str(error))}); {remedy}"
            raise refusal(table, message) from error


def _completed(rows: list[list[Any]], survey: Survey) -> list[list[Any]]:
    """With a marker in each cell that has no value, though it is not blank."""
    if survey.faults:
        width = max(survey.columns, *map(len, rows[:1]), 0)
        rows += [[] for _ in range(survey.rows - len(rows))]
        rows = [row + [""] * (width - len(row)) for row in rows]
        for (row, column), reason in survey.faults.items():
            rows[row][column] = Unreadable(reason)
    return rows


def _fill_merged(rows: list[list[Any]], survey: Survey, header: int) -> None:
    """A cell merged down over several rows, such as an owner beside its plants, holds for each of them."""
    filled_to: dict[int, int] = {}
    for (top, column), (bottom, _) in sorted(survey.merged):
        if max(header, filled_to.get(column, -1)) < top < len(rows) and 0 <= column < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[column] = rows[top][column]
            filled_to[column] = bottom
