"""A text file with commas, semicolons or tabs between its cells, whatever program saved it, as a raw table."""

import codecs
import csv
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice, pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cournot_pyomo import limits
from cournot_pyomo.errors import CaseError, Problem, refusal
from cournot_pyomo.tables.files.frames import header_of
from cournot_pyomo.tables.files.raw import Cells, RawTable, find_header
from cournot_pyomo.text import quote

_MARKS = (  # UTF-32 first, since its mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Western words have few accents in a row, and no symbols inside. Other code pages, read as Western, do.
_NOT_WESTERN = re.compile("[À-ÿ]{4}|[ÂÃ][\x80-\xbf]|[^\x00-\x7f]{4}|[a-z][ƒ†‡ˆ‰˜¡-¦¨-¬¯±³¶¸¹¼-¿][a-z]|ƒ.ƒ")
_REMEDY = 'save the file as "CSV UTF-8"'
LEGACY = "cp1252"
_SEPARATORS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
_LINE = re.compile(r".*\n")
_ESCAPED = r"^'('*[-=+@])"  # the apostrophe that keeps a spreadsheet from taking text for a formula
_HEAD_LINES = 1_000
Record = tuple[int, list[str]]  # the line where it starts, and its cells


def decode(table: str, data: bytes) -> tuple[str, str]:
    """The text with `\\n` for every line end, and the encoding that it had."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise refusal(table, f"the file is a workbook under another ending; rename it, or {_REMEDY}")
    encoding = _declared_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise _undecodable(table, data, error) from None
        text, encoding = _as_legacy(table, data), LEGACY
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\x00")) >= 0:
        raise refusal(table, f"the file is not plain text; {_REMEDY}", row=text.count("\n", 0, at) + 1)
    return text, encoding or "utf-8"


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) * 8 > len(data[:400]):  # Latin letters in UTF-16 are half zeros
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_legacy(table: str, data: bytes) -> str:
    try:
        text = data.decode(LEGACY)
    except UnicodeDecodeError as error:
        raise _undecodable(table, data, error) from None
    if found := _NOT_WESTERN.search(text):
        message = f"the encoding is neither UTF-8 nor Windows-1252, in which it reads {quote(found[0])}; {_REMEDY}"
        raise refusal(table, message, row=text.count("\n", 0, found.start()) + 1)
    return text


def _undecodable(table: str, data: bytes, error: UnicodeDecodeError) -> CaseError:
    message = f"the encoding is not UTF-8, UTF-16 or Windows-1252, or the file is damaged; {_REMEDY}"
    return refusal(table, message, row=data.count(b"\n", 0, error.start) + 1)


def from_text(name: str, text: str, expected: Collection[str]) -> RawTable:
    """`expected` holds the columns by which the header and the separator are recognised."""
    text = text if text.endswith("\n") else text + "\n"
    separators = _SEPARATORS
    if declared := _DECLARATION.match(text):
        separators, text = declared[1], "\n" + text[declared.end() :]
    separator, header_line, header, body_line = _layout(text, separators, expected)
    start = sum(len(line[0]) for line in islice(_LINE.finditer(text), body_line - 1))
    body = text[start:].rstrip("\n")
    if len(header) * (body.count("\n") + 1) > limits.TABLE_CELLS:
        raise refusal(name, f"has more than the limit of {limits.TABLE_CELLS:,} cells; remove rows or columns")
    if (columns := _regular_columns(body, separator, len(header))) is not None:
        lines = body_line + np.arange(len(columns[0]))
    else:
        records = _all_records(name, body + "\n", separator, body_line)
        _refuse_long_rows(name, records, separator, len(header))
        rows = [[""] * len(header), *(cells[: len(header)] for _, cells in records)]
        columns = [pa.array(cells[1:], pa.large_string()) for cells in zip_longest(*rows, fillvalue="")]
        lines = np.array([line for line, _ in records], dtype=np.intp)
    headers = [header_of(re.sub(_ESCAPED, r"\1", cell)) for cell in header]
    if "'" in body:
        columns = [pc.replace_substring_regex(cells, _ESCAPED, r"\1") for cells in columns]
    return RawTable(name, headers, columns, lines, separator, header_line).trimmed()


def _records(text: str, separator: str, first_line: int, *, strict: bool) -> Iterator[Record]:
    lines = (line[0] for line in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise csv.Error(line) from error


def _layout(text: str, separators: str, expected: Collection[str]) -> tuple[str, int, list[str], int]:
    """The separator, the line and cells of the header, and the line after it."""
    candidates = []
    for separator in separators:
        head: list[Record] = []
        with suppress(csv.Error):
            head.extend(islice(_records(text, separator, 1, strict=False), _HEAD_LINES))
        likeness, at = find_header((cells for _, cells in head), expected)
        line, cells = head[at] if at >= 0 else (1, [""])
        after = line + 1 + sum(cell.count("\n") for cell in cells)
        candidates.append(((*likeness, len(cells)), (separator, line, cells, after)))
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _regular_columns(body: str, separator: str, width: int) -> list[Cells] | None:
    """The columns by Arrow's fast reader, provided that each line is one full row and no quote is amiss."""
    if not separator.isascii() or not body:
        return None
    if '"' in body and (f'{separator} "' in body or '  "' in body or body.count('"') % 2):
        return None
    columns = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode() + b"\n"),
            pyarrow.csv.ReadOptions(column_names=columns, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + 1 or body.startswith(' "') or '\n "' in body:
        return None
    return [column.combine_chunks() for column in table.columns]


def _all_records(name: str, body: str, separator: str, first_line: int) -> list[Record]:
    try:
        return [record for record in _records(body, separator, first_line, strict=True) if record[1]]
    except csv.Error as error:
        unpadded = re.sub(rf'" +(?=[{re.escape(separator)}\n])', '"', body)
        if unpadded != body:
            return _all_records(name, unpadded, separator, first_line)
        message = 'a quotation mark is not closed, or a cell is far too long; write a " inside quotes as ""'
        raise refusal(name, message, row=error.args[0]) from None


def _refuse_long_rows(name: str, records: list[Record], separator: str, width: int) -> None:
    """A row longer than its header has probably had a cell split in two, even if the surplus is blank."""
    ragged = len({len(cells) for _, cells in records}) > 1
    remedy = "remove the surplus, or put quotes round a cell that holds the separator"
    if separator == ",":
        remedy += ", such as a number with a decimal comma or a thousands separator"
    problems = [
        Problem(name, line, None, f"has {len(cells)} cells but the header has {width}; {remedy}", check=0)
        for line, cells in records
        if len(cells) > width
        and ("".join(cells[width:]).strip() or (ragged and separator == "," and _may_split_a_number(cells)))
    ]
    if problems:
        raise CaseError(problems)


def _may_split_a_number(cells: list[str]) -> bool:
    return any(left.lstrip("-").isdigit() and right[:1].isdigit() for left, right in pairwise(cells))
