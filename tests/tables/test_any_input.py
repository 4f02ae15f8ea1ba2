"""Seeded property tests: whatever comes in, a case or a CaseError comes out."""

import datetime as dt
import tempfile
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings, strategies as st

from cournot_pyomo.algebra.formulas.formula import Formula, FormulaError
from cournot_pyomo.errors import CaseError
from cournot_pyomo.market.case import Case, read_case
from cournot_pyomo.market.catalogue import SCHEMAS
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.tables.files.numbers import read_number
from tests.tables.helpers import DATA, case_of, folder_of

seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)
CASES = [read_case(DATA / name) for name in ("combined", "cross_elasticities", "lopsided_tree")]
COLUMNS = [(name, column) for name, schema in SCHEMAS.items() for column in schema.columns]
WORDS = ["", "coal", "city", "low", "day", "co2", "premium", "good", "start", "path", "isoelastic", "9-Q", "q^2", "*"]
ODDITIES = [None, True, pd.NA, pd.NaT, dt.date(2020, 1, 1), dt.time(1), [1, 2], {}, b"x", 1j, 10**400, "\ud800", len]
NUMBERS = [0, 1, -1, 0.5, 2, 1e100, 1e-320, np.inf, -np.inf, Decimal("1.5"), Decimal("NaN")]
cells = st.sampled_from(WORDS + ODDITIES) | st.sampled_from(NUMBERS) | st.floats() | st.text(max_size=5)


def joined(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=20).map("".join)


def use(case: Case) -> None:
    for name in SCHEMAS:
        case.carried(name)
    assert Case(**case.tables) == case
    assert np.isfinite(case.game[Demand].intercept).all()


@settings(seeded, max_examples=60)
@given(st.sampled_from(CASES), st.lists(st.tuples(st.sampled_from(COLUMNS), st.integers(0, 9), cells), max_size=3))
def test_any_cells(case, edits):
    tables = {name: frame.astype(object).to_dict("records") for name, frame in case.tables.items()}
    for (name, column), row, value in edits:
        rows = tables.setdefault(name, [{}])
        rows[row % len(rows)][column] = value
    try:
        changed = Case(**{name: pd.DataFrame(rows, dtype=object) for name, rows in tables.items()})
    except CaseError as error:
        assert not any(ord(character) < 32 for character in str(error).replace("\n", ""))
    else:
        use(changed)


@seeded
@given(st.sampled_from(CASES), st.sampled_from(COLUMNS), st.lists(st.sampled_from(WORDS), max_size=3), cells)
def test_any_change(case, place, key, value):
    try:
        changed = case.with_values({f"{place[0]}.{'/'.join(key) or '*'}.{place[1]}": value})
    except CaseError:
        return
    use(changed)


@seeded
@given(
    st.sampled_from([b"", b"plant,capacity\n", b"plant;firm;own\na;", b"\xff\xfe", b"sep=", b"plant\n"]),
    st.binary(max_size=30) | joined(*",;\t\n\r\" .10a%/'é\0", "plant", "capacity").map(str.encode),
)
def test_any_bytes(start, rest):
    with tempfile.TemporaryDirectory() as folder, suppress(CaseError):
        read_case(folder_of(Path(folder), plants=start + rest))


@settings(seeded, max_examples=20)
@given(st.text(max_size=8) | joined(*"'=-\", ;a1."), st.text(max_size=8), st.floats(0, 1e100))
def test_any_case_reads_back(name, own, capacity):
    case = case_of(plants={"plant": ["first", f"{name}z"], "capacity": capacity, "own": own})
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "case"), Path(folder, "case.xlsx")):
            case.save(path)
            assert read_case(path) == case


@seeded
@given(st.text(max_size=20) | joined(*"q()+-*/^.09e ", "**", "exp(", "log(", "sqrt(", "1e308"))
def test_any_formula_text(text):
    with suppress(FormulaError), np.errstate(all="ignore"):
        Formula(text).derivative.derivative(np.array([0.0, 1.0]))


positive_formulas = st.recursive(
    st.sampled_from(["q", "2", "0.5", "1"]),
    lambda part: (
        st.builds("({}{}{})".format, part, st.sampled_from("+*/"), part)
        | st.builds(str.format, st.sampled_from(["sqrt({})", "log(1+{})", "exp(-{})", "({})^1.5", "({})^-q"]), part)
    ),
    max_leaves=5,
)


@seeded
@given(positive_formulas)
def test_derivatives_match_the_complex_step(text):
    formula = Formula(text)
    expected = np.imag(formula(np.complex128(1.3 + 1e-30j))) / 1e-30
    assert np.isclose(Formula(formula.derivative.text)(1.3), expected, rtol=1e-9)


@seeded
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_of_any_locale(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(text, None) == cents / 100
