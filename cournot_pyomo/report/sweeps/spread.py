"""The runs taken together: how they ended, how a result is spread, and which axes move it."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from cournot_pyomo.arrays import Floats
from cournot_pyomo.report import marks
from cournot_pyomo.report.page import in_words
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.style import BLUE, GREEN, INK, RED, SKY, add_legend, new_chart
from cournot_pyomo.report.sweeps.design import MEASURES, Design
from cournot_pyomo.report.ticks import compact


def draw_status(design: Design) -> Picture:
    counts = design.runs["status"].value_counts()
    names, colours = ([in_words(status) for status in counts.index], np.where(counts.index == "solved", GREEN, RED))
    chart = marks.bar_chart(names, counts.to_numpy(), colours.tolist(), "Runs", [f"{n:,}" for n in counts])
    chart.axes[0].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    caption = f"{design.failed.sum():,} of {len(design.runs):,} failed; failed runs have no part in any figure."
    return Picture(chart, "How the runs ended", caption)


def draw_distribution(design: Design, measure: object = "price") -> Picture:
    name = design.measure(measure)
    values = design.values(name)
    values = values[np.isfinite(values)]
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    least = 1e-4 * np.abs(values).max() or 1.0  # so that rounding errors fall into one bin
    bounds = values.min(), max(values.max(), values.min() + least)
    chart, (axes,) = new_chart(height=3.3)
    axes.hist(values, min(int(len(values) ** 0.5) + 3, 50), range=bounds, color=SKY, ec="white", lw=0.5)
    middle = axes.axvline(median, color=INK, linewidth=1.4, label="Median")
    tails = [axes.axvline(tail, color=INK, linewidth=0.9, linestyle="--") for tail in (low, high)]
    axes.set(xlabel=MEASURES[name], ylabel="Runs")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    add_legend(chart, [(middle, "Median"), (tails[0], "5% and 95%")])
    caption = (
        f"Over {len(values):,} solved runs the median is {compact(median, 4)}, and nine in ten lie between "
        f"{compact(low, 4)} and {compact(high, 4)}."
    )
    return Picture(chart, f"{MEASURES[name]}: spread over the runs", caption)


def draw_sensitivity(design: Design, measure: object = "price") -> Picture:
    name = design.measure(measure)
    values = design.values(name)
    effects = np.array([factor.effect(values) for factor in design.factors])
    factors = [design.factors[number] for number in marks.largest(effects)]
    means = [factor.means(values) for factor in factors]
    chart, axes = marks.row_chart([factor.name for factor in factors], MEASURES[name], letters=30, zero=False)
    axes.barh(range(len(means)), [np.ptp(row) for row in means], 0.68, [row.min() for row in means], color=BLUE)
    axes.axvline(float(np.nanmean(values)), color=INK, linewidth=1)
    marks.release_margins(axes)
    marks.widen_if_flat(axes.set_xlim, values)
    marks.label_rows(
        axes, [_direction(row) if factor.numeric else "" for factor, row in zip(factors, means, strict=True)]
    )
    some = f", for the {len(factors)} of {len(effects):,} axes that matter most" * (len(factors) < len(effects))
    caption = (
        "Runs are grouped by the value of one axis, in fifths if there are many, and its bar spans "
        f"the groups' means{some}; the line is the mean of all runs."
    )
    return Picture(chart, f"{MEASURES[name]}: what moves it", caption)


def _direction(means: Floats) -> str:
    """What the result does as the axis grows."""
    steps = np.diff(means)
    steps = steps[np.abs(steps) > 1e-7 * np.abs(means).max()]
    return "flat" if not len(steps) else "rises" if (steps > 0).all() else "falls" if (steps < 0).all() else "mixed"
