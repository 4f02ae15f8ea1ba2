#!/usr/bin/env python3
"""Rewrite the column tables in docs/tables.md from the schema. The text around them is left alone."""

import math
import re
from pathlib import Path

from cournot_pyomo.market.catalogue import SCHEMAS
from cournot_pyomo.tables.schema import Column, Schema

PAGE = Path(__file__).resolve().parent.parent / "docs" / "tables.md"
GENERATED = re.compile(r"(<!-- columns of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def values(column: Column) -> str:
    if column.keywords:
        return " or ".join(f"`{keyword}`" for keyword in column.keywords)
    if column.kind == "formula":
        return f"formula in `{column.variable}`"
    if column.refers_to:
        return f"name from `{column.refers_to[0]}`"
    return column.allowed.words if column.allowed else column.kind


def blank(column: Column) -> str:
    if column.required:
        return "required"
    if column.blank or math.isnan(column.default):
        return column.blank
    return "no limit" if math.isinf(column.default) else f"{column.default:g}"


def table(schema: Schema) -> str:
    lines = [schema.meaning, "", "| Column | Values | If blank | Meaning |", "|---|---|---|---|"]
    for column in schema.declared:
        name = f"**`{column.name}`**" if column.name in schema.key else f"`{column.name}`"
        lines.append(f"| {name} | {values(column)} | {blank(column)} | {column.meaning} |")
    return "\n".join(lines) + "\n\n"


def refreshed(page: str) -> str:
    return GENERATED.sub(lambda found: found[1] + table(SCHEMAS[found[2]]) + found[3], page)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
