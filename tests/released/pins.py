"""What the first release gave, and how today's answers are held against it.

The files in `format_1` are never edited or made again: a test here that fails means that a user's program would.
Names, columns and keys may be added, so each check asks only that what was released is still there.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

FROZEN = Path(__file__).parent / "format_1"
NAME_COLUMNS = ("node", "period", "plant", "market", "other", "firm", "cap", "parent")


def frozen(name):
    return json.loads((FROZEN / f"{name}.json").read_text(encoding="utf-8"))


def read_csv(path):
    """A table as a user's own program would read it, without the package."""
    names = dict.fromkeys(NAME_COLUMNS, str)
    return pd.read_csv(path, dtype=names, keep_default_na=False, na_values=[""])


def key_paths(value, path=""):
    """Every key of a JSON value, as `welfare.total` or `runs[].solver`."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    inner = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return set(inner).union(*(key_paths(item, name) for name, item in inner.items()))


def assert_keeps(today, released, where=""):
    """A dict keeps its keys, a set its members, and a list its members in their order."""
    if isinstance(today, dict):
        assert not set(released) - set(today), where
        for name, part in released.items():
            assert_keeps(today[name], part, f"{where}/{name}")
    elif isinstance(today, set):
        assert not set(released) - today, where
    else:
        assert [name for name in today if name in released] == list(released), where


def assert_same_cells(today, released, where, tolerance=1e-7):
    """The released columns, row by row. A number near zero is judged on the scale of its column."""
    assert_keeps(list(today), list(released), where)
    assert len(today) == len(released), where
    for name, column in released.items():
        if pd.api.types.is_numeric_dtype(column):
            figures = column.to_numpy(float)
            scale = np.abs(figures[np.isfinite(figures)]).max(initial=1.0)
            np.testing.assert_allclose(
                today[name].to_numpy(float), figures, tolerance, tolerance * scale / 100, err_msg=f"{where}.{name}"
            )
        else:
            assert _texts(today[name]) == _texts(column), f"{where}.{name}"


def _texts(column):
    return [None if pd.isna(cell) else cell for cell in column]
