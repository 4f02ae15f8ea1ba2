"""The sheets of an Excel or OpenDocument workbook as raw tables.

Calamine reads values well, but it allocates a sheet's whole extent at once, and gives a blank for an error
such as #DIV/0!, for a formula that was never calculated and for all but the first of merged cells. A blank
takes the default, so these must be found here.
"""

import io
import struct
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
from python_calamine import CalamineWorkbook

from cournot_pyomo import limits
from cournot_pyomo.errors import CaseError, refusal
from cournot_pyomo.tables.files.frames import header_of
from cournot_pyomo.tables.files.raw import SHEET, RawTable, Unreadable, find_header, objects
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.text import listing, quote, shorten

ERROR = "the cell shows an error, such as #DIV/0! or #N/A; mend its formula, or type the value"
UNCALCULATED = "the cell's formula was never calculated; recalculate the workbook in a spreadsheet and save it"
_MOST_FAULTS = 100_000
Cell = tuple[int, int]  # row and column, from 0
Attributes = dict[str, str]


class TooLarge(Exception):
    pass


@dataclass
class Survey:
    rows: int = 0
    columns: int = 0
    faults: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # first and last cell
    hidden: list[range] = field(default_factory=list)  # rows

    def reach(self, row: int, column: int) -> None:
        if row >= self.rows or column >= self.columns:
            self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
            if self.rows * self.columns > limits.SHEET_CELLS:
                raise TooLarge(
                    f"a sheet is filled as far as row {self.rows:,} and column {self.columns:,}, "
                    f"past the limit of {limits.SHEET_CELLS:,} cells; clear stray cells, or use CSV files"
                )

    def fault(self, cell: Cell, reason: str) -> None:
        if len(self.faults) < _MOST_FAULTS:
            self.faults[cell] = reason


def surveyor(data: bytes) -> Callable[[int, str], Survey]:
    """Check a workbook's size, and return a function from a sheet's position and name to its survey."""
    if not data.startswith(b"PK"):
        surveys = _survey_xls(data)
        return lambda position, _: surveys[position] if position < len(surveys) else Survey()
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
        raise TooLarge(f"it unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e6:,.0f} MB; use CSV files")
    if damaged := archive.testzip():  # which also shows that the declared sizes are true
        raise ValueError(f"{damaged} is damaged")
    if "content.xml" in archive.namelist():
        sheets = _OpenDocument(archive.open("content.xml")).surveys
        return lambda _, name: sheets.get(name, Survey())
    parts, stale = _excel_parts(archive)
    return lambda _, name: _ExcelSheet(archive.open(parts[name]), stale).survey


def _local(name: str) -> str:
    return name.rpartition("}")[2].rpartition(":")[2]


def _excel_parts(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Each sheet's file in the archive, and whether its writer left the formulas uncalculated."""
    files = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    targets = {
        link.get("Id"): "xl/" + link.get("Target", "").lower().removeprefix("/").removeprefix("xl/")
        for link in ElementTree.fromstring(archive.read(files["xl/_rels/workbook.xml.rels"]))
    }
    parts, stale = {}, False
    for element in ElementTree.fromstring(archive.read(files["xl/workbook.xml"])).iter():
        attributes = {_local(name): value for name, value in element.items()}
        stale |= attributes.get("fullCalcOnLoad") in ("1", "true")
        if _local(element.tag) == "sheet":
            parts[attributes["name"]] = files.get(targets.get(attributes.get("id"), ""), "")
    return parts, stale


def _position(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.upper():
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


class _ExcelSheet:
    def __init__(self, xml: IO[bytes], stale: bool) -> None:
        self.survey = Survey()
        self.row, self.column, self.kind = -1, -1, ""
        self.results: dict[Cell, str] = {}  # of the formulas, as last calculated
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.ParseFile(xml)
        # Some libraries store 0 for every formula, and ask the spreadsheet program to calculate on loading.
        placeholders = stale and set(self.results.values()) <= {"0", ""}
        for cell, result in self.results.items():
            if not result or placeholders:
                self.survey.fault(cell, UNCALCULATED)

    def _start(self, tag: str, attributes: Attributes) -> None:
        self.parser.CharacterDataHandler = None
        match _local(tag) if ":" in tag else tag:
            case "c":
                reference, self.kind = attributes.get("r"), attributes.get("t", "")
                self.row, self.column = _position(reference) if reference else (self.row, self.column + 1)
            case "v" | "is":
                self.survey.reach(self.row, self.column)
                if self.kind == "e":
                    self.survey.fault((self.row, self.column), ERROR)
                if (self.row, self.column) in self.results:
                    self.results[self.row, self.column] = "text" if self.kind in ("str", "inlineStr") else ""
                    self.parser.CharacterDataHandler = self._result
            case "f" if self.column >= 0:
                self.survey.reach(self.row, self.column)
                self.results[self.row, self.column] = ""
            case "row":
                self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
                if attributes.get("hidden") in ("1", "true"):
                    self.survey.hidden.append(range(self.row, self.row + 1))
            case "mergeCell":
                corners = attributes["ref"].split(":")
                self.survey.merged.append((_position(corners[0]), _position(corners[-1])))
            case "extLst":  # rules for formats and validation follow, whose formulas belong to no cell
                self.column = -1

    def _result(self, text: str) -> None:
        self.results[self.row, self.column] += text.strip()


class _OpenDocument:
    """Calamine loads every sheet of this format on opening, so their extents count together."""

    def __init__(self, xml: IO[bytes]) -> None:
        self.surveys: dict[str, Survey] = {}
        self.survey = Survey()
        self.row = self.next_row = self.column = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(xml)
        if sum(survey.rows * survey.columns for survey in self.surveys.values()) > limits.SHEET_CELLS:
            raise TooLarge(f"its sheets span more than the limit of {limits.SHEET_CELLS:,} cells; use CSV files")

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table:table":
            self.survey = self.surveys[attributes.get("table:name", "")] = Survey()
            self.next_row = 0
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
            if attributes.get("table:visibility", "visible") != "visible":
                self.survey.hidden.append(range(self.row, self.next_row))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)

    def _cell(self, attributes: Attributes) -> None:
        cell = (self.row, self.column)
        self.column += int(attributes.get("table:number-columns-repeated", 1))
        valued = any(name.startswith("office:") for name in attributes)
        if valued or "table:formula" in attributes:
            self.survey.reach(self.next_row - 1, self.column - 1)
        if attributes.get("calcext:value-type") == "error":
            self.survey.fault(cell, ERROR)
        if (rows := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            self.survey.merged.append((cell, (self.row + rows - 1, cell[1])))


_BEGIN, _END, _FORMULA, _BOOLEAN_OR_ERROR, _MERGED = 0x0809, 0x000A, 0x0006, 0x0205, 0x00E5
_ROW, _HIDDEN = 0x0208, 0x20
_CELL_RECORDS = (_FORMULA, _BOOLEAN_OR_ERROR, 0x00BD, 0x00FD, 0x0203, 0x0204, 0x027E)


def _survey_xls(data: bytes) -> list[Survey]:
    """Walks the records of an Excel 97 file for as long as they lie in one piece, as programs write them."""
    surveys: list[Survey] = []
    at, depth = data.find(b"\x09\x08\x10\x00\x00\x06\x05\x00"), 0
    while 0 <= at <= len(data) - 4:
        kind, length = struct.unpack_from("<HH", data, at)
        if not kind or (not depth and kind != _BEGIN):
            break
        if not depth:
            surveys.append(Survey())
        depth += (kind == _BEGIN) - (kind == _END)
        if depth == 1:
            _note_record(surveys[-1], kind, data[at + 4 : at + 4 + length])
        at += 4 + length
    return surveys[1:]  # the first part describes the workbook


def _note_record(survey: Survey, kind: int, record: bytes) -> None:
    if kind == _MERGED:
        for top, bottom, left, right in struct.iter_unpack("<4H", record[2:]):
            survey.merged.append(((top, left), (bottom, right)))
    elif kind == _ROW and record[12] & _HIDDEN:
        survey.hidden.append(range(row := struct.unpack_from("<H", record)[0], row + 1))
    elif kind in _CELL_RECORDS:
        row, column = struct.unpack_from("<HH", record)
        survey.reach(row, column)
        failed_formula = kind == _FORMULA and record[6] == 2 and record[12:14] == b"\xff\xff"
        if failed_formula or (kind == _BOOLEAN_OR_ERROR and record[7]):
            survey.fault((row, column), ERROR)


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
        hidden = [row + 1 for span in survey.hidden for row in range(span.start, min(span.stop, len(rows)))]
        return RawTable(name, list(map(header_of, header)), columns, numbers, SHEET, at + 1, hidden).trimmed()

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
