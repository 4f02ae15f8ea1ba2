"""Seeded synthetic investment cases: salvage near the cost of building, tiny running costs, and tied plants."""

import numpy as np

import cournot_pyomo as cp


def investment_case(seed):
    random = np.random.default_rng(seed)
    money, amount = 10.0 ** random.integers(-3, 4, 2)
    firms, kinds, periods = random.integers(2, 5), random.integers(3, 7), random.integers(2, 6)
    running = money * 10.0 ** random.integers(-4, 0) * np.sort(random.uniform(0.5, 8, kinds))
    building = money * np.sort(random.uniform(400, 2000, kinds))[::-1]
    building[0] /= random.choice([1, 1, 500])
    kept, wear = random.choice([0.9, 0.95, 0.99]), random.choice([0, 0.025])
    plants = []
    for firm in range(firms):
        for kind in range(kinds):
            row = {"plant": f"p{firm}_{kind}", "firm": f"f{firm}", "marginal_cost": running[kind], "depreciation": wear}
            row["capacity"] = amount * 10 ** random.uniform(1, 4.2)
            if kind < kinds - 1:
                row |= {"investment_cost": building[kind], "salvage_value": kept * building[kind]}
            plants.append(row)
    nodes, growth = [{"node": "n"}], {"n": 1.0}
    for parent in ["n", "n0", "n1"][: random.choice([1, 1, 3])]:
        for branch, probability in enumerate([chance := random.choice([0.5, 0.1]), 1 - chance]):
            node = f"{parent}{branch}"
            nodes.append({"node": node, "parent": parent, "probability": probability, "discount": 0.93 ** len(parent)})
            growth[node] = growth[parent] * random.uniform(0.9, 1.25)
    levels = list(zip(np.geomspace(40, 500, periods), np.linspace(25e3, 45e3, periods), strict=True))
    curve = random.choice([{"elasticity": 1}, {"elasticity": 0.4}, {"demand": "isoelastic", "elasticity": 1.3}])
    tables = {
        "markets": [{"market": "power", "reference_price": money, "reference_quantity": amount, **curve}],
        "periods": [{"period": f"t{t}", "duration": d} for t, d in enumerate(random.dirichlet([2] * periods))],
        "demand": [
            {"market": "power", "node": node, "period": f"t{t}"}
            | {"reference_price": money * price, "reference_quantity": amount * quantity * factor}
            for node, factor in growth.items()
            for t, (price, quantity) in enumerate(levels)
        ],
    }
    if random.random() < 0.35:
        rates = random.choice([0, 0.4, 1], kinds)
        tables["caps"] = [{"cap": "co2", "limit": amount * random.uniform(3e3, 2e4)}]
        tables["emissions"] = [
            {"cap": "co2", "plant": row["plant"], "rate": rates[k % kinds]} for k, row in enumerate(plants)
        ]
    return cp.Case(plants=plants, nodes=nodes, **tables)
