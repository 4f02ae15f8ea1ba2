"""Reproduce the tables and figures of the four papers from live runs.

    python scripts/reproduce_papers.py FOLDER

FOLDER gets a CSV file per table, a PNG file per figure, and `comparison.csv`, which sets each printed figure
against the computed one. The exit code is 1 if they differ anywhere but at a known erratum.
"""

import argparse
from pathlib import Path

from papers import convergence, genc, kolstad_mathiesen, mathiesen, miranda_fackler
from papers.record import Record

from cournot_pyomo.report.layout import table_text


def main() -> int:
    parser = argparse.ArgumentParser(description="Reproduce the four papers' tables and figures.")
    parser.add_argument("folder", type=Path, help="where to write them")
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{folder}: {error.strerror}. Name a folder that can be written to.")
    record = Record(folder)
    for paper in (kolstad_mathiesen, mathiesen, miranda_fackler, genc, convergence):
        paper.reproduce(record)
    comparison = record.comparison()
    record.table("comparison", comparison)
    print(table_text("Paper against product", comparison, rows=len(comparison)))
    print(", ".join(f"{count} {verdict}" for verdict, count in comparison.verdict.value_counts().items()))
    return int((comparison.verdict == "DIFFERS").any())


if __name__ == "__main__":
    raise SystemExit(main())
