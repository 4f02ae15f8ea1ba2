import subprocess
import sys

import matplotlib
import pytest

import cournot_pyomo as cp
from cournot_pyomo.report.style import PlainNumbers, add_legend, compact, house_style, new_chart, save_chart, short
from cournot_pyomo.text import text_width
from tests.report.drawn import AWKWARD, Html


@house_style()
def chart_naming(names):
    chart, (axes,) = new_chart()
    add_legend(chart, [(axes.plot([0, 1])[0], name) for name in names])
    return chart


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_as_typed_and_without_warnings(tmp_path):
    names = [*AWKWARD, "ไฟฟ้า"]
    save_chart(chart_naming(names), tmp_path / "chart.svg")
    save_chart(chart_naming(names), tmp_path / "chart.png")
    assert set(names) <= set(Html(tmp_path / "chart.svg").within("text"))
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_settings_neither_change_a_chart_nor_are_changed():
    plain = chart_naming(["$a_$"])._repr_png_()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        assert chart_naming(["$a_$"])._repr_png_() == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_drawing_does_not_load_pyplot():
    script = (
        "import sys, cournot_pyomo.report.style as style;"
        "style.new_chart()[0]._repr_png_(); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(cp.UsageError, match=r"End it in \.png"):
        save_chart(chart_naming([]), tmp_path / "chart.doc")
    assert not list(tmp_path.iterdir())


def test_long_names_keep_both_ends():
    assert short("Western Power Station unit 12", 16) == "Western P…nit 12"
    assert text_width(short("東京電力" * 9, 16)) <= 16
    assert short("two\nlines") == r"two\nlines"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (-0.0, "0"),
        (45.678, "45.7"),
        (999.9, "1,000"),
        (12345.6, "12,346"),
        (999_999.9, "1M"),
        (-2.5e9, "−2.5bn"),
        (1e-6, "1e−6"),
        (3e20, "3e20"),
        (float("inf"), "infinite"),
        (float("nan"), "undefined"),
    ],
)
def test_compact_numbers(value, text):
    assert compact(value) == text


def test_close_ticks_are_told_apart_and_zero_is_zero():
    assert PlainNumbers().format_ticks([100.0001, 100.0002]) == ["100.0001", "100.0002"]
    assert PlainNumbers().format_ticks([1e7, 1e7 + 1]) == ["10M", "10.000001M"]
    assert PlainNumbers().format_ticks([-0.1, 1e-17, 0.1]) == ["−0.1", "0", "0.1"]
