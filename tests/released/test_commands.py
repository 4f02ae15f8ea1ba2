"""The released commands: their flags, and what they write and print."""

import json
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cournot_pyomo as cp
from tests.released.pins import assert_keeps, frozen, key_paths

RELEASED = frozen("commands")


def flags(help_text):
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", help_text, re.MULTILINE)
    return set(re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(entries)))


def contents(path):
    if path.suffix == ".json":
        return key_paths(json.loads(path.read_text(encoding="utf-8")))
    if path.suffix == ".xlsx":
        sheets = openpyxl.load_workbook(path)
        return {sheet.title: [cell.value for cell in sheet[1]] for sheet in sheets}
    readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
    return list(readers[path.suffix](path)) if path.suffix in readers else []


def outcome(line, cournot):
    """Run a line, in which `@name` is a copy of that example. Gives the exit code, and what was written and printed."""
    for name in set(re.findall(r"@(\w+)", line)):
        cp.example(name).save(f"@{name}")
    Path("@runs.csv").write_text("caps.station1.limit,label\n90,tight\n110,loose\n", encoding="utf-8")
    for command in line.split(" && "):
        code, out, _ = cournot(*shlex.split(command.replace("RUNS", "@runs.csv")))
    files = [path for path in sorted(Path().rglob("*")) if path.is_file() and not path.parts[0].startswith("@")]
    found = {path.as_posix(): contents(path) for path in files}
    return code, found | ({"printed": key_paths(json.loads(out))} if "--json" in line else {})


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_help_lists_every_released_flag(command, cournot):
    code, out, _ = cournot(*command.split()[1:], "--help")
    assert code == 0
    assert_keeps(flags(out), RELEASED["flags"][command].split())


@pytest.mark.parametrize("name", RELEASED["runs"])
def test_commands_keep_their_exit_codes_files_columns_and_keys(name, cournot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = RELEASED["runs"][name]
    code, found = outcome(released["line"], cournot)
    assert code == released["exit_code"]
    assert_keeps(found, released["gives"])


def test_every_example_is_still_listed(cournot):
    assert_keeps(set(cournot("example")[1].split()), frozen("figures"))
