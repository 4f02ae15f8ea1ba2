import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.report.drawn import Html, duopoly, labelled, layout_faults, rows

COST, DEMAND, SLOPE = "plants.dear.marginal_cost", "markets.town.intercept", "markets.town.slope"


def price(demand=100, cost=40):
    return (demand + 10 + cost) / 3


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(0)
    runs = pd.DataFrame({COST: random.uniform(39, 41, 40), DEMAND: random.uniform(90, 105, 40)})
    return runs, cp.sweep(duopoly(), runs=runs)


def test_one_axis_is_a_line_in_order_of_value():
    sweep = cp.sweep(duopoly(), {COST: [43, 37, 40]})
    x, y = labelled(sweep.plot(), "Mean price paid").get_data()
    assert (list(x), y) == ([37, 40, 43], approx([49, 50, 51]))
    assert labelled(sweep.plot("profits"), "dear").get_ydata() == approx([12**2, 10**2, 8**2])


def test_two_axes_give_a_line_for_each_value_of_the_shorter():
    sweep = cp.sweep(duopoly(), {DEMAND: [94, 100], COST: [37, 40, 43]})
    assert labelled(sweep.plot(), "94").get_ydata() == approx([47, 48, 49])
    assert labelled(sweep.plot("price", axis=DEMAND), "43").get_ydata() == approx([49, 51])


def test_two_long_axes_give_a_map():
    demands, costs = np.arange(92, 101), np.arange(36, 44)
    chart = cp.sweep(duopoly(), {COST: costs, DEMAND: demands}).plot()
    assert chart.axes[0].images[0].get_array().data == approx(price(demands, costs[:, None]))
    assert not layout_faults(chart)


def test_text_and_blank_values_are_named_as_typed():
    chart = cp.sweep(
        duopoly(), {"plants.dear.firm": ["cheap", "$a_$", "<b>&"], "plants.cheap.capacity": [45, None]}
    ).plot()
    assert [text.get_text() for text in chart.axes[0].get_xticklabels()] == ["cheap", "$a_$", "<b>&"]
    assert labelled(chart, "blank").get_ydata() == approx([55, 50, 50])
    assert not layout_faults(chart)


def test_a_sample_gives_a_histogram_dots_and_a_ranking(sample):
    runs, sweep = sample
    prices = price(runs[DEMAND], runs[COST])
    chart = sweep.plot()
    assert sum(bar.get_height() for bar in chart.axes[0].patches) == 40
    assert labelled(chart, "Median").get_xdata()[0] == approx(prices.median())
    x, y = labelled(sweep.plot("price"), "Mean price paid").get_data()
    assert (x, y) == (approx(runs[DEMAND].to_numpy()), approx(prices.to_numpy()))
    ordered = prices[runs[DEMAND].argsort()].to_numpy()
    first = next(iter(rows(sweep.plot("sensitivity")).items()))
    assert first == (DEMAND, approx(ordered[-8:].mean() - ordered[:8].mean()))


def test_figures_by_name_are_weighted_over_states():
    sweep = cp.sweep(cp.example("combined"), {"caps.co2/high.limit": [500, 600]}, deviation_check=False)
    assert labelled(sweep.plot("emissions"), "co2").get_ydata() == approx([980 + 0.6 * 500, 980 + 0.6 * 600])
    city = sweep.prices.query("run == 2 and market == 'city'")
    weights = city.node.map({"2030": 1, "low": 0.32, "high": 0.48}) * city.period.map({"night": 8, "day": 4})
    assert labelled(sweep.plot("prices"), "city").get_ydata()[1] == approx(np.average(city.price, weights=weights))


def test_failed_runs_are_marked_counted_and_listed(tmp_path):
    sweep = cp.sweep(duopoly(), {SLOPE: [-1, 1, 2]})
    assert list(labelled(sweep.plot(), "Failed run").get_xdata()) == [-1]
    assert rows(sweep.plot("status")) == {"Solved": 2, "Invalid": 1}
    sweep.report(tmp_path / "page.html")
    page = Html(tmp_path / "page.html")
    assert page.within("h2")[0] == "1 of 3 runs failed"
    assert sweep.runs.message[0] in page.within("td")
    assert page.headlines["Mean price paid, median"] == "50"


def test_a_sweep_without_a_solved_run_shows_only_that(tmp_path):
    sweep = cp.sweep(duopoly(), {SLOPE: [-1, -2]})
    with pytest.raises(cp.UsageError, match=r"Choose from: status\."):
        sweep.plot("price")
    sweep.report(tmp_path / "page.html")
    page = Html(tmp_path / "page.html")
    assert page.within("h2")[0] == "No run was solved"
    assert not page.headlines


@pytest.mark.parametrize(
    ("choices", "message"),
    [({"measure": "joy"}, "no measure 'joy'. Choose from: price"), ({"axis": "x"}, f"Choose from: {COST}")],
)
def test_unknown_choices_are_refused(sample, choices, message):
    with pytest.raises(cp.UsageError, match=message):
        sample[1].plot(**choices)
