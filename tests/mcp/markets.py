"""Cournot markets on arrays, written with totals as the Pyomo model writes them."""

import numpy as np
from scipy import sparse

from tests.mcp.models import Model, affine, complex_step


class Layout:
    """Hands out blocks of unknowns, and collects the linear terms of their conditions."""

    def __init__(self):
        self.lower, self.upper, self.offset, self._terms = np.empty(0), np.empty(0), np.empty(0), []

    def block(self, shape, *, lower=0.0, upper=np.inf, offset=0.0):
        indices = len(self.lower) + np.arange(np.prod(shape)).reshape(shape)
        self.lower = np.append(self.lower, np.broadcast_to(lower, indices.shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, indices.shape))
        self.offset = np.append(self.offset, np.broadcast_to(offset, indices.shape))
        return indices

    def total(self, shape):
        indices = self.block(shape, lower=-np.inf)
        self.add(indices, indices, 1.0)
        return indices

    def add(self, rows, columns, values):
        self._terms.append((rows, columns, values))

    def matrix(self, terms=None):
        parts = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms or self._terms]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self.lower),) * 2)

    def model(self):
        return affine(self.matrix(), self.offset, self.lower, self.upper)


def _network(plants, markets, random):
    """Routes, totals and capacities of firms with four plants each, without demand or rising costs."""
    layout, firm, share = Layout(), np.arange(plants) // 4, 70 * markets / plants
    cost = random.uniform(5, 30, (plants, 1)) + random.uniform(0, 20, (plants, markets))
    routes = layout.block((plants, markets), offset=cost)
    sales, quantity, output = (layout.total((firm[-1] + 1, markets)), layout.total(markets), layout.total(plants))
    rent = layout.block(plants, offset=share * random.uniform(0.6, 2.4, plants))
    layout.add(sales[firm], routes, -1.0)
    layout.add(quantity, sales, -1.0)
    layout.add(output[:, None], routes, -1.0)
    layout.add(rent, output, -1.0)
    layout.add(routes, rent[:, None], 1.0)
    return layout, routes, sales[firm], quantity, output, share


def spatial(plants, markets, seed=0):
    random = np.random.default_rng(seed)
    layout, routes, sales, quantity, output, share = _network(plants, markets, random)
    slope = random.uniform(0.5, 1.5, markets)
    layout.offset[routes] -= random.uniform(80, 120, markets)
    layout.add(routes, output[:, None], random.uniform(2, 10, (plants, 1)) / share)
    layout.add(routes, quantity, slope)
    layout.add(routes, sales, slope)
    return layout.model()


def curved(plants, markets, seed=0):
    """Isoelastic demand, power costs and one emission cap."""
    random = np.random.default_rng(seed)
    layout, routes, sales, quantity, output, share = _network(plants, markets, random)
    permit, rate = layout.block(1, offset=25.0 * markets), random.uniform(0.1, 1, plants)
    layout.add(permit, output, -rate)
    layout.add(routes, permit, rate[:, None])
    steepness, power = random.uniform(2, 10, (plants, 1)), random.uniform(0.8, 2, (plants, 1))
    flexibility = 1 / random.uniform(1.1, 2, markets)
    level = random.uniform(25, 40, markets) * random.uniform(40, 100, markets) ** flexibility
    matrix, output = layout.matrix(), output[:, None]

    def function(x):
        value, price = matrix @ x + layout.offset, level * x[quantity] ** -flexibility
        revenue = price * (1 - flexibility * x[sales] / x[quantity])
        value[routes] += steepness * (x[output] / share) ** power - revenue
        return value

    def jacobian(x):
        fall = flexibility * level * x[quantity] ** (-flexibility - 1)
        by_output = steepness * power / share * (x[output] / share) ** (power - 1)
        by_quantity = fall * (1 - (1 + flexibility) * x[sales] / x[quantity])
        terms = [(routes, output, by_output), (routes, sales, fall), (routes, quantity, by_quantity)]
        return matrix + layout.matrix(terms)

    start = np.zeros(len(layout.lower))
    return Model(function, [start], layout.lower, layout.upper, jacobian, {"domain": (0.0, np.inf)})


def tree(branches, depth, seed=0):
    """Investment by four firms in three technologies, with each node's conditions in its own money."""
    random, layout = np.random.default_rng(seed), Layout()
    nodes = sum(branches**level for level in range(depth + 1))
    children = np.arange(1, nodes)
    parents, growth = (children - 1) // branches, np.ones(nodes)
    for child, parent in zip(children, parents, strict=True):
        growth[child] = growth[parent] * random.uniform(0.9, 1.25)
    level = np.repeat(np.arange(depth + 1), branches ** np.arange(depth + 1))
    hours, intercept = np.array([3000.0, 4000, 1500, 260]), np.array([70.0, 110, 150, 260])
    firm, weight = np.arange(12) // 3, 0.9 / branches
    cost = np.tile([8, 30, 65], 4) * random.uniform(0.9, 1.1, 12)
    x = layout.block((nodes, 4, 12), offset=cost - (growth[:, None] * intercept)[..., None])
    sales, quantity = layout.total((nodes, 4, 4))[..., firm], layout.total((nodes, 4, 1))
    rent = layout.block(x.shape, offset=0.97 ** level[:, None, None] * random.uniform(100, 500, 12))
    price = np.tile([60000, 25000, 6000], 4) * random.uniform(0.9, 1.1, 12)
    investment = layout.block((parents[-1] + 1, 12), offset=price)
    built, worth = layout.total((nodes, 12)), layout.total((nodes, 12))
    for term in [
        (x, sales, 0.02),
        (x, quantity, 0.02),
        (x, rent, 1.0),
        (sales, x, -1.0),
        (quantity, sales[..., ::3], -1.0),
        (rent, x, -1.0),
        (rent, built[:, None], 1.0),
        (built[children], built[parents], -0.97),
        (built[children], investment[parents], -1.0),
        (worth[:, None], rent, -hours[:, None]),
        (worth[parents], worth[children], -0.97 * weight),
        (investment[parents], worth[children], -weight),
    ]:
        layout.add(*term)
    return layout.model()


def hourly(cost, capacity, firm, conduct, intercept, slope, cap=None):
    """Plants with constant costs and a `capacity` by hour and plant; `cap` is (rates, limit)."""
    layout, hours = Layout(), len(intercept)
    x = layout.block(capacity.shape, upper=capacity, offset=cost - intercept[:, None])
    quantity, sales = layout.total((hours, 1)), x.copy()
    for owner in np.unique(firm):
        own = firm == owner
        if own.sum() > 1:
            sales[:, own] = total = layout.total((hours, 1))
            layout.add(total, x[:, own], -1.0)
        layout.add(quantity, sales[:, own][:, :1], -1.0)
    strategic = conduct[firm] > 0
    layout.add(x, quantity, slope[:, None])
    layout.add(x[:, strategic], sales[:, strategic], slope[:, None] * conduct[firm][strategic])
    if cap:
        permit = layout.block(1, offset=cap[1])
        layout.add(permit, x, -cap[0])
        layout.add(x, permit, cap[0])
    return layout.model()


def five_firms(*, capped=False):
    """Kolstad and Mathiesen's oligopoly; capped, it is Mathiesen's with two pollutants."""
    cost, power = np.array([10.0, 8, 6, 4, 2]), 1 / np.array([1.2, 1.1, 1.0, 0.9, 0.8])
    rates = np.array([[1.5, 1.25, 1, 0.75, 0.6], [0.6, 0.75, 1, 1.25, 1.5]])[: 2 * capped]

    def function(z):
        q, permits = z[:5], z[5:]
        revenue = (5000 / q.sum()) ** (1 / 1.1) * (1 - q / (1.1 * q.sum()))
        return np.concatenate([cost + (q / 5) ** power + permits @ rates - revenue, 150 - rates @ q])

    starts = [np.append(np.full(5, q), np.zeros(len(rates))) for q in (10.0, 1.0, 0.0, 1e4)]
    return Model(function, starts, jacobian=complex_step(function))
