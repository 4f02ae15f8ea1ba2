"""The examples of the released manual still run, whatever the manual says today."""

import re
import shlex

import pytest

import cournot_pyomo as cp
from tests.released.pins import FROZEN

_, *PARTS = re.split(r"^=== (.*)\n", (FROZEN / "manual.txt").read_text(encoding="utf-8"), flags=re.MULTILINE)
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, cournot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cp.example("river_basin").save("data/river_basin")  # the README's command is run in a checkout
    names = {"__name__": "manual"}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)
    assert blocks
    for kind, code in blocks:
        if kind == "python":
            exec(compile(code, page, "exec"), names)
        for line in code.replace("\\\n", " ").splitlines() if kind == "sh" else ():
            exit_code, _, errors = cournot(*shlex.split(line, comments=True)[1:])
            assert exit_code == 0, (line, errors)
