"""Firms' market shares."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.market.results import concentration
from cournot_pyomo.report import marks
from cournot_pyomo.report.marks import MOST_ROWS, Groups, show_percentages
from cournot_pyomo.report.picture import Picture
from cournot_pyomo.report.pictures.view import Span, View, ratio
from cournot_pyomo.report.style import BLUE, add_legend
from cournot_pyomo.report.ticks import compact, percent

_ROOM_FOR_A_LABEL = 0.09


def draw(view: View, market: object = None, node: object = None, period: object = None) -> Picture:
    span, markets = view.span(node, period), len(view.game.markets.names)
    if market is not None or markets == 1:
        place = view.market(market)
        sold = span.mean(view.at.sold) * (view.game.sellers.market == place)
        return _by_firm(view, sold, "quantity sold", view.in_market(place) + span.words)
    if markets <= MOST_ROWS and not view.firms.pooled:
        return _by_market(view, span)
    return _by_firm(view, span.mean(np.abs(view.seller_revenue)), "revenue in all markets", span.words)


def _by_firm(view: View, by_seller: Floats, measure: str, where: str) -> Picture:
    names = view.game.firms.names
    amounts = sum_by(by_seller, view.game.sellers.firm, len(names))
    firms = Groups.largest(names, amounts, "firm")
    shares = ratio(firms.totals(amounts), amounts.sum(), 0.0)
    texts = [percent(share) for share in shares]
    chart = marks.bar_chart(firms.names, shares, firms.colours([BLUE]), f"Share of {measure}", texts)
    show_percentages(chart.axes[0].xaxis)
    chart.axes[0].set_xlim(0, 1.05 * shares.max() or 1)
    lead = f"The largest share of {measure}, {texts[0]}, goes to {firms.names[0]}."
    return Picture(chart, f"Market shares{where}", lead if shares.any() else "Nothing is sold.")


def _by_market(view: View, span: Span) -> Picture:
    game = view.game
    sold = np.zeros((len(game.markets.names), len(game.firms.names)))
    sold[game.sellers.market, game.sellers.firm] = span.mean(view.at.sold)
    layers = view.firms.layers(ratio(sold, sold.sum(axis=1, keepdims=True), 0.0))
    chart, axes = marks.row_chart(game.markets.names, "Share of quantity sold", extra_height=0.5)
    marks.stack_rows(axes, layers)
    for (_, colour, shares), base in marks.stacked(layers):
        for row in np.flatnonzero(shares >= _ROOM_FOR_A_LABEL).tolist():
            middle, ink = base[row] + shares[row] / 2, marks.ink_on(colour)
            axes.text(middle, row, f"{shares[row]:.0%}", ha="center", va="center", color=ink, fontsize=8.5)
    axes.set_xlim(0, 1)
    show_percentages(axes.xaxis)
    hhi = concentration(view.at)  # undefined in a state without sales
    indices = ratio(span.mean(np.nan_to_num(hhi)), span.mean(np.isfinite(hhi).astype(float)))
    marks.label_rows(axes, ["no sales" if np.isnan(index) else compact(index) for index in indices], "HHI")
    add_legend(chart, marks.swatches(layers))
    caption = "Each bar splits a market's sales among the firms; the HHI reaches 10,000 under monopoly."
    return Picture(chart, f"Market shares{span.words}", caption)
