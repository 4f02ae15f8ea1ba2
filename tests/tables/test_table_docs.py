import runpy

from cournot_pyomo import limits
from cournot_pyomo.market.catalogue import SCHEMAS
from tests.tables.helpers import ROOT


def test_the_column_tables_are_current():
    script = runpy.run_path(str(ROOT / "scripts" / "write_table_docs.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert [found[2] for found in script["GENERATED"].finditer(page)] == list(SCHEMAS)
    assert page == script["refreshed"](page), "run scripts/write_table_docs.py"


def test_every_limit_is_stated():
    stated = (ROOT / "docs" / "files.md").read_text(encoding="utf-8").partition("## Limits")[2]
    for name in filter(str.isupper, vars(limits)):
        value = getattr(limits, name)
        assert (f" {value / 1e6:,.0f} MB" if name.endswith("BYTES") else f" {value:,} ") in stated, name
