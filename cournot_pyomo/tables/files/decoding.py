"""The bytes of a text file to text, whatever program saved it."""

import codecs
import re

from cournot_pyomo.tables.problems import CaseError, refusal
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
