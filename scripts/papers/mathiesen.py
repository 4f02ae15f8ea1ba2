"""Mathiesen (2008), Regulation of pollution in a Cournot equilibrium."""

import numpy as np
import pandas as pd

import cournot_pyomo as cp
from papers.record import Record, iterations_to, solved


def reproduce(record: Record) -> None:
    _river_basin(record)
    _five_firms(record)
    _footnote_13(record)


def _with_rates(case: cp.Case) -> pd.DataFrame:
    return case.plants.join(case.emissions.pivot(index="plant", columns="cap", values="rate"), on="plant")


def _river_basin(record: Record) -> None:
    case, unregulated = cp.example("river_basin"), cp.example("river_basin_unregulated")
    capped, free = solved(case), solved(unregulated)
    record.table("2008_table_1", _with_rates(case))
    rows = {"firm": case.plants.plant}
    for name, result in (("unconstrained", free), ("constrained", capped)):
        rows |= {f"{name}_output": result.output.output, f"{name}_profit": result.profits.profit}
    record.table("2008_table_2", pd.DataFrame(rows))
    record.table("2008_table_2_emissions", capped.permits.assign(unconstrained=free.permits.emissions))

    record.numbers("2008 Table 2, constrained x", "21.145 16.028 2.726", capped.output.output)
    record.numbers("2008 Table 2, constrained profit", "8.942 15.414 0.149", capped.profits.profit)
    record.numbers("2008 Table 2, constrained emissions", "100.00 81.16", capped.permits.emissions)
    record.numbers("2008 Table 2, permit price", "0.574 0.000", capped.permits.price)
    record.numbers("2008 Table 2, unconstrained x", "67.577* 22.192* 65.077*", free.output.output)
    record.numbers("2008 Table 2, unconstrained profit", "45.666* 4.925* 42.350*", free.profits.profit)
    record.numbers("2008 Table 2, unconstrained emissions", "515.81* 372.56*", free.permits.emissions)
    plants = unregulated.plants
    slipped = solved(unregulated.with_tables(plants=plants.assign(cost_slope=plants.cost_slope / 2)))
    record.numbers("2008 Table 2, x at c1 + c2·x", "67.577 22.192 65.077", slipped.output.output)

    taxed = solved(case.with_tables(caps=pd.DataFrame({"cap": case.caps.cap, "tax": capped.permits.price})))
    record.numbers("2008 section 3, x under a tax", "21.145 16.028 2.726", taxed.output.output)
    linear = solved(case, "slcp-textbook", start=0).iterations
    record.number("2008 section 4.1, SLCP iterations", "1", linear)
    relaxed = iterations_to(solved(case, "relaxation", start=0))
    record.claim("2008 section 4.1, NIRA iterations", "20: linear", f"{relaxed}", 10 <= relaxed <= 40)


def _five_firms(record: Record) -> None:
    free, capped = cp.example("five_firms"), cp.example("five_firms_capped")
    without, within = solved(free), solved(capped)
    outputs = {"output": without.output.output, "capped_output": within.output.output}
    record.table("2008_table_3", _with_rates(capped).assign(**outputs))
    record.numbers("2008 Table 3, x*", "36.9325 41.8182 43.7066 42.6593 39.1190*", without.output.output)
    record.numbers("2008 Table 3, x**", "27.445 30.805 31.031 30.142 27.814", within.output.output)
    record.numbers("2008 section 4.2, permit price", "1.896 5.823", within.permits.price)
    for case, printed in ((free, "6 9"), (capped, "4 8")):
        counts = [iterations_to(solved(case, "slcp-textbook", start=start)) for start in (10, 1)]
        record.numbers(f"2008 section 4.2, SLCP iterations, {case.name}", printed, counts)
    for start in (10, 1):
        count = iterations_to(solved(capped, "relaxation", start=start))
        record.claim(f"2008 section 4.2, NIRA from {start}", "24-26: linear", f"{count}", 12 <= count <= 52)


def _footnote_13(record: Record) -> None:
    """The Jacobian from the footnote's own formulas, with every firm at output 3."""
    case, output = cp.example("five_firms"), 3.0
    plants, market = case.plants, case.markets.iloc[0]
    total, power = output * len(plants), plants.cost_power.to_numpy()
    slope = -((market.scale / total) ** (1 / market.elasticity)) / (market.elasticity * total)
    bend = -slope * (1 + 1 / market.elasticity) / total
    cost_slope = power / output * (output / plants.cost_scale.to_numpy()) ** power
    least = np.linalg.eigvalsh(np.diag(cost_slope - slope) - slope - bend * output).min()
    computed = f"least eigenvalue {least:.3g}"
    record.claim("2008 footnote 13, Jacobian at 3", "indefinite", computed, least < 0, erratum=True)
