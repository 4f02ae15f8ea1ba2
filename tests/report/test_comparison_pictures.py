import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.report.drawn import Html, duopoly, labelled, layout_faults, rows, solved


@pytest.fixture(scope="module")
def merger():
    """The monopolist sells 45 from the cheap plant, at 55."""
    return cp.compare(duopoly(), duopoly().merge("cheap", "dear", name="$a_$"))


def test_the_welfare_steps_follow_on_and_add_up(merger):
    chart = merger.plot()
    steps = [value for bar in labelled(chart, "Parts") for value in (bar.get_x(), bar.get_width())]
    consumers, firms = (45**2 - 50**2) / 2, 45**2 - 40**2 - 10**2
    assert steps == approx([0, consumers, consumers, firms])
    assert labelled(chart, "Total")[0].get_width() == approx(consumers + firms)


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("prices", {"town": 50}, {"town": 55}),
        ("output", {"cheap": 40, "dear": 10}, {"cheap": 45, "dear": 0}),
        ("profits", {"$a_$": 1700}, {"$a_$": 2025}),
    ],
)
def test_bars_show_both_sides(merger, kind, before, after):
    chart = merger.plot(kind)
    assert rows(chart, "Before") == approx(before)
    assert rows(chart, "After") == approx(after, abs=1e-6)
    assert not layout_faults(chart)


def test_against_competition_gives_lerner_indices_and_deadweight_loss(tmp_path):
    comparison = cp.compare(duopoly())
    assert rows(comparison.plot("lerner")) == approx({"cheap": 0.8, "dear": 0.2})
    comparison.report(tmp_path / "page.html")
    competitive, cournot = 60**2 / 2 + 45 * 30, 50**2 / 2 + 1700
    assert Html(tmp_path / "page.html").headlines["Deadweight loss"] == f"{competitive - cournot:g}"


def test_states_investment_and_emissions():
    result = solved("combined")
    comparison = cp.compare(result)
    prices = result.prices.query("market == 'export'").price
    assert labelled(comparison.plot("duration", market="export"), "Equilibrium").get_ydata()[:-1] == approx(
        sorted(prices, reverse=True)
    )
    built = result.investment.set_index("plant").investment.to_dict()
    assert rows(comparison.plot("investment"), "Equilibrium") == approx(built)
    assert rows(comparison.plot("emissions"), "Equilibrium")["co2"] == approx(700 + 0.4 * 700 + 0.6 * 600)


def test_a_market_on_one_side_only_has_no_change():
    chart = cp.compare(duopoly(), solved("segmented")).plot("prices")
    assert {text.get_text() for text in chart.axes[0].texts} == {"Change", "one side only"}


def test_an_unsolved_side_leaves_nothing_to_draw(tmp_path):
    comparison = cp.compare(cp.example("five_firms"), solver="slcp", max_iterations=1)
    with pytest.raises(cp.UsageError, match="nothing to draw"):
        comparison.plot()
    comparison.report(tmp_path / "page.html")
    page = Html(tmp_path / "page.html")
    assert page.within("h2")[0] == "Nothing can be compared"
    assert not page.headlines and not page.within("td")
