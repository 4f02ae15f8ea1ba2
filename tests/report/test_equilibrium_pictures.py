import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.report.drawn import awkward_case, duopoly, labelled, layout_faults, rows, solved

KINDS = "merit_order price_parts shares flows duration caps emissions tree price_fan investment convergence"


def steps(chart, label):
    tops, edges, bases = labelled(chart, label).get_data()
    return tops - bases, edges


@pytest.fixture(scope="module")
def bushy():
    """64 equally likely leaves. A monopolist with no cost charges half the intercept."""
    names = ["r"]
    for name in names:
        names += [name + digit for digit in "1234"] * (len(name) < 4)
    intercepts = {name: 100 + 2 * sum(map(int, name[1:])) for name in names}
    chances = [1] + [0.25] * (len(names) - 1)
    return cp.solve(
        cp.Case(
            markets={"market": ["m"], "intercept": [1], "slope": [1]},
            plants={"plant": ["p"]},
            nodes={"node": names, "parent": [name[:-1] or None for name in names], "probability": chances},
            demand={"market": "m", "node": names, "intercept": list(intercepts.values())},
            caps={"cap": ["co2"], "limit": [100]},
            emissions={"cap": ["co2"], "plant": ["p"], "rate": [1]},
        ),
        deviation_check=False,
    )


@pytest.mark.parametrize("money", [1, 1e-8, 1e6])
def test_merit_order_shows_costs_markups_withheld_capacity_and_demand(money):
    chart = cp.solve(duopoly(money=money)).plot()
    costs, edges = steps(chart, "Marginal cost")
    assert edges == approx([0, 40, 50])
    assert costs / money == approx([10, 40])
    assert steps(chart, "Markup")[0] / money == approx([40, 10])
    unused, edges = steps(chart, "Unused")
    assert unused / money == approx([10, 40])
    assert edges[:2] == approx([50, 55])
    quantity, price = labelled(chart, "Demand").get_data()
    assert price / money == approx(100 - quantity)
    assert not layout_faults(chart)


def test_merit_order_reaches_the_price_in_the_chosen_state():
    result = solved("combined")
    chart = result.plot("merit_order", market="export", node=2030, period="day")
    price, quantity = result.prices.set_index(["node", "period", "market"]).loc[
        ("2030", "day", "export"), ["price", "quantity"]
    ]
    tops, edges, _ = labelled(chart, "Markup").get_data()
    assert tops == approx(price)
    assert edges[-1] == approx(quantity)
    assert chart.get_suptitle() == "Merit order in export (2030, day)"


@pytest.mark.parametrize(("cost", "price"), [(200, "100"), (0, "0"), (-20, "−20")])
def test_merit_order_without_sales_or_without_a_positive_price(cost, price):
    case = duopoly().with_values({"plants.*.marginal_cost": cost, "plants.*.capacity": 70}).competitive()
    texts = [text.get_text() for text in cp.solve(case).plot("merit_order").axes[0].texts]
    assert any(text.startswith(f"Price {price}\n") for text in texts)


@pytest.mark.parametrize("name", ["segmented", "cross_elasticities"])
def test_the_parts_add_up_to_each_markets_price(name):
    result = solved(name)
    chart = result.plot("price_parts")
    parts = pd.DataFrame([rows(chart, bars.get_label()) for bars in chart.axes[0].containers])
    prices = result.prices.query("quantity > 0").set_index("market").price
    assert parts.sum().to_dict() == approx(prices.to_dict())


def test_a_subsidy_is_drawn_below_zero():
    case = duopoly().with_values({"plants.cheap.marginal_cost": -10, "plants.cheap.capacity": None})
    chart = cp.solve(case).plot("price_parts")
    assert rows(chart, "Marginal cost") == approx({"cheap": -10, "dear": 40})
    assert labelled(chart, "Markup")[0].get_x() == 0


def test_shares_in_one_market_and_in_several():
    assert rows(cp.solve(duopoly()).plot("shares")) == approx({"cheap": 0.8, "dear": 0.2})
    sales = solved("segmented").sales.query("market == 'south'")
    share = sales.query("firm == 'Alder'").quantity.sum() / sales.quantity.sum()
    assert rows(solved("segmented").plot("shares"), "Alder")["south"] == approx(share)


def test_many_firms_are_pooled_and_many_flows_become_a_grid():
    case = cp.Case(
        markets={"market": ["a", "b"], "intercept": [21, 42], "slope": 1},
        plants={"plant": [f"p{number}" for number in range(20)]},
    )
    result = cp.solve(case, deviation_check=False)
    assert rows(result.plot("shares", market="a"))["9 other firms"] == approx(9 / 20)
    chart = result.plot("flows")
    assert np.sort(chart.axes[0].images[0].get_array().data) == approx(np.tile([1, 2], (20, 1)))
    assert not layout_faults(chart)


def test_a_ribbon_is_as_wide_as_its_sales():
    chart = solved("segmented").plot()
    for sale in solved("segmented").sales.query("quantity > 0").itertuples():
        x, y = labelled(chart, f"{sale.plant} to {sale.market}").get_paths()[0].vertices.T
        assert np.ptp(y[x == 0]) == approx(sale.quantity)


def test_duration_curve_gives_each_period_its_time():
    periods = {"period": ["night", "peak"], "duration": [3, 1]}
    demand = {"market": ["town"], "period": ["peak"], "intercept": [106]}
    time, price = cp.solve(duopoly(periods=periods, demand=demand)).plot().axes[0].lines[0].get_data()
    assert time == approx([0, 0.25, 1])
    assert price == approx([52, 50, 50])


def test_a_long_duration_curve_is_thinned_but_keeps_its_extremes():
    hours = [f"h{hour}" for hour in range(3000)]
    case = cp.Case(
        markets={"market": ["m"], "intercept": [1], "slope": [1]},
        plants={"plant": ["p"]},
        periods={"period": hours},
        demand={"market": "m", "period": hours, "intercept": np.linspace(20, 80, 3000)},
    )
    time, price = cp.solve(case, deviation_check=False).plot("duration").axes[0].lines[0].get_data()
    assert len(time) <= 2000
    assert price == approx(40 - 30 * time, abs=0.02)
    assert price[[0, -1]] == approx([40, 10])


def test_cap_usage_and_emissions():
    caps = {"cap": ["co2", "none"], "limit": [100, 0]}
    result = cp.solve(duopoly(caps=caps, emissions={"cap": "co2", "plant": ["cheap", "dear"], "rate": [1, 2]}))
    assert rows(result.plot("caps")) == approx({"co2": 0.6, "none": 1})
    assert rows(result.plot("emissions")) == approx({"cheap": 40, "dear": 20})


def test_a_path_cap_counts_the_whole_path():
    assert rows(solved("carbon_budget").plot("caps")) == approx({"co2, up to late": 1})


def test_many_limits_are_averaged_by_stage(bushy):
    assert rows(bushy.plot("caps")) == approx({f"co2, stage {s}": (50 + 2.5 * s) / 100 for s in range(4)})


def test_limits_on_a_long_horizon_become_lines():
    years = [str(year) for year in range(2030, 2045)]
    case = duopoly(
        nodes={"node": years, "parent": [None, *years[:-1]]},
        caps={"cap": "co2", "node": years, "limit": range(50, 65)},
        emissions={"cap": ["co2"], "plant": ["cheap"], "rate": [1]},
    )
    chart = cp.solve(case, deviation_check=False).plot("caps")
    assert chart.axes[0].lines[0].get_ydata() == approx(40 / np.arange(50, 65))


def test_a_small_tree_labels_every_node():
    result = solved("lopsided_tree")
    labels = [text.get_text() for text in result.plot().axes[0].texts]
    built = result.investment.groupby("node").investment.sum()
    price = result.prices.set_index("node").price
    assert f"start, 100%\nno trade\nbuilds {built['start']:.3g}" in labels
    assert f"surge, 14%\nprice {price['surge']:.4g}" in labels


def test_a_large_tree_gives_each_node_a_block_as_tall_as_it_is_likely(bushy):
    chart = bushy.plot("tree")
    blocks = chart.axes[0].collections[0]
    assert blocks.get_array().data == approx(bushy.prices.price.to_numpy())
    leaves = sorted(path.vertices[:, 1].min() for path in blocks.get_paths()[-64:])
    assert leaves == approx(np.arange(64) / 64)
    assert not layout_faults(chart)


def test_fan_has_the_mean_and_the_quantiles(bushy):
    chart = bushy.plot("price_fan")
    assert labelled(chart, "Mean").get_ydata() == approx([50, 52.5, 55, 57.5])
    for band, ends in {"Full range": (53, 62), "Middle 90%": (54, 61), "Middle 50%": (56, 59)}.items():
        x, y = labelled(chart, band).get_paths()[0].vertices.T
        assert (y[x == 3].min(), y[x == 3].max()) == approx(ends)


def test_investment_is_weighted_by_probability_unless_a_node_is_chosen():
    result = solved("lopsided_tree")
    built = result.investment.set_index(["node", "plant"]).investment
    expected = [built["start", "first"], 0.7 * built["boom", "first"] + 0.3 * built["slump", "first"]]
    assert [bar.get_height() for bar in labelled(result.plot("investment"), "first")] == approx(expected)
    assert rows(result.plot("investment", node="boom")) == approx(built["boom"].to_dict())


def test_convergence_follows_the_trace():
    result = solved("five_firms")
    drawn = labelled(result.plot("convergence"), "scaled_residual").get_ydata()
    assert drawn == approx(result.trace.scaled_residual.to_numpy(), abs=1e-15)


@pytest.fixture(scope="module")
def long_winded():
    names = [f"$WESTERN MEGAWATT POWER_$ COMPANY NUMBER {number}" for number in range(12)]
    return cp.solve(awkward_case(names), trace=True, deviation_check=False)


@pytest.mark.parametrize("kind", KINDS.split())
def test_no_label_overlaps_or_is_cut_off(long_winded, kind):
    assert not layout_faults(long_winded.plot(kind))


@pytest.mark.parametrize(
    ("name", "kind", "choices", "message"),
    [
        ("five_firms", "pie", {}, "no picture 'pie'. Choose from: merit_order, price_parts, shares, convergence"),
        ("five_firms", "tree", {}, "'tree' needs several nodes. Choose from: merit_order"),
        ("five_firms", "shares", {"cap": "x"}, "no choice 'cap'. It takes: market, node, period"),
        ("five_firms", None, {"node": "x"}, "no node 'x'. There are none"),
        ("segmented", None, {"market": "nort"}, "Did you mean 'north'"),
        ("lopsided_tree", "shares", {"node": "start"}, "Nothing is traded at node 'start'. Choose from: "),
        ("combined", "caps", {"cap": "nox"}, "no cap with a limit 'nox'. Choose from: co2"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_does(name, kind, choices, message):
    with pytest.raises(cp.UsageError, match=message):
        solved(name).plot(kind, **choices)


def test_a_failure_is_never_drawn_as_an_answer():
    failed = cp.solve(cp.example("five_firms"), solver="slcp", max_iterations=1, trace=True)
    assert failed.plot().get_suptitle().startswith("No equilibrium found")
    with pytest.raises(cp.UsageError, match=r"no equilibrium to draw.*Choose from: convergence"):
        failed.plot("merit_order")


def test_a_wrong_point_shows_who_would_deviate():
    claimed = {"output": pd.DataFrame({"plant": ["cheap", "dear"], "output": [20, 20]})}
    assert rows(cp.verify(duopoly(), claimed).plot()) == approx({"cheap": 35**2 - 50 * 20, "dear": 0}, abs=1e-5)


def test_a_term_added_to_the_model_is_a_part_of_the_price():
    model = cp.build_model(duopoly())
    for cost in model.full_marginal_cost.values():
        cost.expr = cost.expr + 3
    assert rows(cp.solve(model).plot("price_parts"), "Added terms") == approx({"cheap": 3, "dear": 3})
