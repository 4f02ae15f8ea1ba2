"""Small problems of the kinds that complementarity solvers are traditionally tried on."""

import numpy as np

from tests.mcp.models import Model, affine

JOSEPHY = [(3, 2, 2, 0, 0, 1, 3, -6), (2, 0, 1, 1, 0, 3, 2, -2), (3, 1, 2, 0, 0, 2, 3, -1), (1, 0, 3, 0, 0, 2, 3, -3)]
KOJIMA_SHINDO = [JOSEPHY[0], (2, 0, 1, 1, 0, 10, 2, -2), (3, 1, 2, 0, 0, 2, 9, -9), JOSEPHY[3]]


def _levels(size, *levels):
    return [np.full(size, float(level)) for level in levels]


def _free_then_positive(free, positive):
    return np.repeat([-np.inf, 0.0], [free, positive])


def quadratic(rows):
    def function(x):
        return np.array(rows) @ np.array([x[0] ** 2, x[0] * x[1], x[1] ** 2, *x, 1])

    return Model(function, [*_levels(4, 0, 1, 100), [1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1]])


def billups():
    return Model(lambda x: (x - 1) ** 2 - 1.01, _levels(1, 0, 0.5, 1, 3))


def mathiesen(endowment=2.0, *, numeraire=True):
    """Three goods, one activity and a Cobb-Douglas consumer."""

    def function(z):
        level, p = z[0], z[1:]
        income = 5 * p[1] + endowment * p[2]
        demand = np.array([0.9 * income / p[0], 0.1 * income / p[1], 0])
        activity = np.array([1, -1, -1])
        return np.append(-activity @ p, level * activity + [0, 5, endowment] - demand)

    lower, upper = np.zeros(4), np.full(4, np.inf)
    if numeraire:
        lower[2] = upper[2] = 1.0
    return Model(function, _levels(4, 0, 1, 1e-3, 100), lower, upper)


def _ces_demand(p, shares, elasticity, endowments):
    weights = shares * p ** -elasticity[:, None]
    return ((endowments @ p) / (weights @ p)) @ weights


def _with_numeraire(function, size, starts):
    lower, upper = np.zeros(size), np.full(size, np.inf)
    lower[0] = upper[0] = 1.0
    return Model(function, starts, lower, upper)


def exchange(seed, goods=10, consumers=5):
    """Scarf's kind of exchange economy, with elasticities on both sides of 1."""
    random = np.random.default_rng(seed)
    shares, endowments = np.exp(random.normal(0, 1.5, (2, consumers, goods)))
    elasticity = random.uniform(0.2, 3.0, consumers)
    starts = [*_levels(goods, 0, 100, 0.01), np.exp(random.normal(0, 2, goods))]
    return _with_numeraire(lambda p: endowments.sum(0) - _ces_demand(p, shares, elasticity, endowments), goods, starts)


def scarf_unstable():
    """Scarf's three traders, around whose equilibrium price adjustment orbits for ever."""

    def function(p):
        bundles = p / (p + np.roll(p, -1))
        return 1 - bundles - np.roll(bundles, 1)

    return _with_numeraire(function, 3, [[1, 2, 3], [1, 0.2, 0.5], [1, 10, 0.1]])


def activity_analysis(seed, goods=14, activities=26, consumers=4):
    """Linear activities that make goods from factors and other goods; nobody consumes the intermediates."""
    random = np.random.default_rng(seed)
    factors, made = 4, 4 + np.arange(activities) % (goods - 4)
    technology = -random.uniform(0, 0.4, (goods, activities)) * (random.random((goods, activities)) < 0.25)
    technology[:factors] -= random.uniform(0.05, 1, (factors, activities))
    technology[made, np.arange(activities)] = random.uniform(1.5, 4, activities)
    wanted = np.r_[0, 1, factors : goods - 3]
    shares, elasticity = random.uniform(0.1, 2, (consumers, len(wanted))), random.uniform(0.5, 2, consumers)
    endowments = np.zeros((consumers, goods))
    endowments[:, :factors] = random.uniform(0, 5, (consumers, factors))

    def function(z):
        p, levels = z[:goods], z[goods:]
        weights = shares * p[wanted] ** -elasticity[:, None]
        excess = endowments.sum(0) + technology @ levels
        excess[wanted] -= ((endowments @ p) / (weights @ p[wanted])) @ weights
        return np.append(excess, -p @ technology)

    size = goods + activities
    return _with_numeraire(function, size, [*_levels(size, 0, 10, 0.01), np.exp(random.normal(0, 2, size))])


def growth(seed, sectors=10, capitals=2, resources=2):
    """Hansen and Koopmans's capital stock that optimal growth leaves unchanged."""
    random = np.random.default_rng(seed)
    needs = random.uniform(1, 3, (capitals, sectors))
    leaves = needs * np.where(np.arange(sectors) < 6, 0.75, random.uniform(1.5, 2.5, needs.shape))
    uses = random.uniform(0.5, 1.5, (resources, sectors))
    baskets = np.kron(np.eye(3, 5), [1, 1]) * random.uniform(1, 3, sectors)

    def function(z):
        x, capital, resource = np.split(z, [sectors, sectors + capitals])
        goods = baskets @ x
        marginal_utility = 0.2 * np.prod(goods**0.2) / goods @ baskets
        cost = capital @ (needs - 0.7 * leaves) + resource @ uses
        return np.concatenate([cost - marginal_utility, (leaves - needs) @ x, 0.8 - uses @ x])

    return Model(function, _levels(sectors + capitals + resources, 0, 0.3, 10, 1e-3))


def von_thunen(seed, rings=8, crops=3):
    """Crops grown with labour on rings of land around a town, and carried there at a cost in labour."""
    random = np.random.default_rng(seed)
    labour_share, taste = random.uniform(0.2, 0.8, crops), random.dirichlet(np.full(crops, 5.0))
    distance = np.arange(rings)[:, None] + 0.5
    land, carriage = 2 * np.pi * distance[:, 0], distance * random.uniform(0.02, 0.3, crops)

    def function(z):
        wage, p, rent, x = np.split(z, np.cumsum([1, crops, rings]))
        x = x.reshape(rings, crops)
        cost = wage**labour_share * (rent[:, None] + 0.01 * wage) ** (1 - labour_share)
        acres = x * (1 - labour_share) * cost / (rent[:, None] + 0.01 * wage)
        work = (x * (labour_share * cost / wage + carriage) + 0.01 * acres).sum()
        demand = taste * (60 * wage + rent @ land) / p
        profit = p - cost - wage * carriage
        return np.concatenate([[60 - work], x.sum(0) - demand, land - acres.sum(1), -profit.ravel()])

    size = 1 + crops + rings + rings * crops
    return _with_numeraire(function, size, _levels(size, 0, 1, 20))


def traffic(seed, side=4):
    """Wardrop's equilibrium on a grid with quartic congestion: link flows and travel times by destination."""
    random, nodes = np.random.default_rng(seed), side * side
    place = np.array(np.divmod(np.arange(nodes), side)).T
    tails, heads = np.nonzero(np.abs(place[:, None] - place).sum(2) == 1)
    incidence = np.eye(nodes)[tails] - np.eye(nodes)[heads]
    free_time, capacity = random.uniform(1, 5, len(tails)), random.uniform(500, 3000, len(tails))
    trips, cut = random.uniform(0, 900, (2, nodes)), 2 * len(tails)

    def function(z):
        flow, time = z[:cut].reshape(2, -1), z[cut:].reshape(2, -1)
        delay = free_time * (1 + 0.15 * (flow.sum(0) / capacity) ** 4)
        return np.append(delay - time @ incidence.T, flow @ incidence - trips)

    upper = np.full(cut + 2 * nodes, np.inf)
    upper[[cut, -1]] = 0.0
    return Model(function, _levels(len(upper), 0, 1, 1e4), 0.0, upper)


def energy(seed, fuels=3, regions=2, steps=9):
    """A linear programme of supply under resource limits, facing demand with cross-price elasticities."""
    random, markets = np.random.default_rng(seed), fuels * regions
    size = steps * markets
    delivers = np.kron(np.eye(markets), np.ones(steps))
    cost, uses = random.uniform(3, 20, size), random.uniform(0, 8, (2, size))
    elasticities = np.kron(np.eye(regions), random.uniform(0, 0.2, (fuels, fuels)) - 0.8 * np.eye(fuels))

    def function(z):
        x, p, rent = np.split(z, [size, size + markets])
        demand = 1000 * np.exp(elasticities @ np.log(p / 12))
        return np.concatenate([cost + rent @ uses - p @ delivers, delivers @ x - demand, 15000 - uses @ x])

    upper = np.append(random.uniform(100, 400, size), np.full(markets + 2, np.inf))
    return Model(function, _levels(len(upper), 0, 1, 500), 0.0, upper)


def logit_pricing(seed, brands=8, customers=30):
    """Choi's kind of price competition among brands with logit demand."""
    random = np.random.default_rng(seed)
    appeal, thrift = random.normal(1, 1, (customers, brands)), random.uniform(2, 6, (customers, 1))
    cost = random.uniform(0.1, 0.6, brands)

    def function(p):
        weights = np.exp(appeal - thrift * p)
        share = weights / (1 + weights.sum(1, keepdims=True))
        return -(share * (1 - (p - cost) * thrift * (1 - share))).mean(0)

    return Model(function, [cost, cost + 0.01, cost + 1], cost)


def bimatrix(seed, strategies=8):
    first, second = np.random.default_rng(seed).uniform(1, 10, (2, strategies, strategies))
    zero = np.zeros_like(first)
    return affine(np.block([[zero, first], [second.T, zero]]), -np.ones(2 * strategies))


def linear_programme(seed, rows=12, columns=30):
    """Optimality conditions, with one redundant equation, and equations paired in no particular order."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 4, (rows, columns)) * (random.random((rows, columns)) < 0.4)
    matrix[-1] = matrix[0] + matrix[1]
    rhs = matrix @ random.integers(0, 3, columns)
    cost = random.integers(-2, 3, rows) @ matrix + random.integers(0, 3, columns)
    mixing = np.eye(rows)[random.permutation(rows)] * random.choice([-1, 1], rows)
    system = np.block([[np.zeros((rows, rows)), mixing @ matrix], [-matrix.T, np.zeros((columns, columns))]])
    return affine(system, np.append(-mixing @ rhs, cost), _free_then_positive(rows, columns))


def hock_schittkowski_71():
    """Optimality conditions of min x₁x₄(x₁ + x₂ + x₃) + x₃ with Πx ≥ 25, Σx² = 40 and 1 ≤ x ≤ 5."""

    def function(z):
        x, (equal, least) = z[:4], z[4:]
        total = x[:3].sum()
        gradient = np.array([x[3] * (total + x[0]), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])
        return np.append(gradient + 2 * equal * x - least * x.prod() / x, [40 - x @ x, x.prod() - 25])

    starts = [[1, 5, 5, 1, 0, 0], *_levels(6, 0, 3, 10)]
    return Model(function, starts, np.array([1, 1, 1, 1, -np.inf, 0]), np.repeat([5, np.inf], [4, 2]))


def powell_programme():
    """Optimality conditions of min exp(Πx) on three curved equations."""

    def function(z):
        x, y = z[:5], z[5:]
        others = np.array([np.delete(x, k).prod() for k in range(5)])
        normals = np.array([2 * x, [0, x[2], x[1], -5 * x[4], -5 * x[3]], [3 * x[0] ** 2, 3 * x[1] ** 2, 0, 0, 0]])
        equations = [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]
        return np.append(np.exp(x.prod()) * others - y @ normals, equations)

    return Model(function, [[-2, 2, 2, -1, -1, 0, 0, 0], *_levels(8, 0, 1, -2)], -np.inf)


def _equations(function, *starts):
    return Model(lambda x: np.array(function(*x)), list(starts), -np.inf)


def powell_singular():
    return _equations(
        lambda a, b, c, d: [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2],
        [3, -1, 0, 1],
        [300, -100, 0, 100],
    )


def powell_badly_scaled():
    return _equations(lambda a, b: [1e4 * a * b - 1, np.exp(-a) + np.exp(-b) - 1.0001], [0, 1], [0, 0], [0, 10])


def freudenstein_roth():
    """Its merit function has a local minimum that catches descent methods."""
    return _equations(
        lambda a, b: [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b], [0.5, -2], [0, 0], [15, -1]
    )


def rosenbrock():
    return _equations(lambda a, b: [10 * (b - a * a), 1 - a], [-1.2, 1], [-120, 100])


def watson():
    """A gradient of exp(Σ(x − c)²), which is enormous away from its degenerate solution."""
    centre = np.arange(-1.0, 4)
    return Model(lambda x: 2 * (x - centre) * np.exp((x - centre) @ (x - centre)), _levels(5, 0, 1, 4))


def arctangent():
    return Model(lambda x: np.arctan(x - 10), _levels(1, 0, 100, 1e4))


SEEDED = [exchange, activity_analysis, growth, von_thunen, traffic, energy, logit_pricing, bimatrix, linear_programme]
FIXED = {
    "josephy": quadratic(JOSEPHY),
    "kojima_shindo": quadratic(KOJIMA_SHINDO),
    "mathiesen_free_good": mathiesen(30.0),
    "mathiesen_without_numeraire": mathiesen(numeraire=False),
} | {
    make.__name__: make()
    for make in [
        billups,
        mathiesen,
        scarf_unstable,
        hock_schittkowski_71,
        powell_programme,
        powell_singular,
        powell_badly_scaled,
        freudenstein_roth,
        rosenbrock,
        watson,
        arctangent,
    ]
}
