"""Reading back what a chart or a page shows."""

from functools import cache
from html.parser import HTMLParser
from itertools import combinations
from unittest import mock

from matplotlib.text import Text

import cournot_pyomo as cp

AWKWARD = ["<b>&", "$a_$", "_hidden", r"\$ 5 \frac", "東京電力", '" id="x url(#y)']


@cache
def solved(name):
    return cp.solve(cp.example(name), trace=True, deviation_check=False)


def duopoly(*, money=1.0, firms=("cheap", "dear"), **tables):
    """P = 100 − Q and costs of 10 and 40: outputs are 40 and 10, and the price is 50."""
    return cp.Case(
        markets={"market": ["town"], "intercept": [100 * money], "slope": [money]},
        plants={"plant": list(firms), "marginal_cost": [10 * money, 40 * money], "capacity": [45, 30]},
        **tables,
    )


def awkward_case(names=AWKWARD):
    """Every table that a picture reads, with those names for everything."""
    root, *leaves = names[:3]
    return cp.Case(
        markets={"market": names[:4], "intercept": [100, 90, 80, 70], "slope": 1},
        plants={"plant": names, "marginal_cost": range(len(names)), "capacity": 9, "investment_cost": 5},
        nodes={"node": names[:3], "parent": [None, root, root], "probability": [1, 0.5, 0.5]},
        periods={"period": names[:2]},
        demand={"market": names[0], "node": leaves, "intercept": [140, 60]},
        caps={"cap": names[:2], "limit": [900, 2000]},
        emissions={"cap": names[0], "plant": names, "rate": 1},
    )


def labelled(chart, label):
    """The one line, shape or set of bars with that label."""
    (found,) = [
        artist
        for axes in chart.axes
        for artist in (*axes.get_children(), *axes.containers)
        if artist.get_label() == label
    ]
    return found


def rows(chart, label=None):
    """The lengths of horizontal bars by the names of their rows."""
    axes = chart.axes[0]
    bars = labelled(chart, label) if label else axes.containers[0]
    names = [text.get_text() for text in axes.get_yticklabels()]
    return dict(zip(names, [bar.get_width() for bar in bars], strict=True))


def text_boxes(chart):
    """Every text that is really drawn, with its box in pixels."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    chart.draw_without_rendering()
    chart.set_layout_engine("none")
    with mock.patch.object(Text, "draw", record):
        chart.draw_without_rendering()
    return [(text.get_text(), box) for text, box in boxes.items()]


def layout_faults(chart):
    boxes, frame = text_boxes(chart), chart.bbox.padded(1)
    cut = [text for text, box in boxes if not (frame.contains(*box.min) and frame.contains(*box.max))]
    return cut + [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-1).overlaps(other)]


class Html(HTMLParser):
    """`texts` holds (tag, text) and `elements` (tag, attributes), in the order of the page."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.elements = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.elements[-1][0], data))

    def within(self, tag):
        return [text for inside, text in self.texts if inside == tag]

    @property
    def headlines(self):
        return dict(zip(self.within("span"), self.within("strong"), strict=True))
