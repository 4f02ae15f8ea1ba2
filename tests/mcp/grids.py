"""Free-boundary problems on grids."""

import numpy as np
from scipy import sparse

from tests.mcp.models import Model, affine


def _second_difference(points):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(points, points)) * (points + 1) ** 2


def _square(points):
    line = np.arange(1, points + 1) / (points + 1)
    laplacian = sparse.kronsum(_second_difference(points), _second_difference(points), format="csr")
    return laplacian, np.repeat(line, points), np.tile(line, points)


def string(points):
    """An unloaded string over a parabola."""
    line = np.arange(1, points + 1) / (points + 1)
    return affine(_second_difference(points).tocsr(), np.zeros(points), 1 - 16 * (line - 0.5) ** 2)


def obstacle(points):
    """A loaded membrane between two obstacles."""
    laplacian, x, y = _square(points)
    bumps = np.sin(9.2 * x) * np.sin(9.3 * y)
    return affine(laplacian, -np.ones(len(x)), bumps**3, bumps**2 + 0.02)


def bratu(points, heat=6.0, ceiling=0.5):
    laplacian, x, _ = _square(points)
    return Model(
        lambda u: laplacian @ u - heat * np.exp(u),
        [np.zeros(len(x)), np.full(len(x), 4.0)],
        upper=ceiling,
        jacobian=lambda u: laplacian - sparse.diags_array(heat * np.exp(u)),
    )


def journal_bearing(points, eccentricity=0.9):
    step = 2 * np.pi / (points + 1)
    angles = step * np.arange(1, points + 1)
    edges = (1 + eccentricity * np.cos(step * (np.arange(points + 1) + 0.5))) ** 3 / step**2
    around = sparse.diags_array([-edges[1:-1], edges[:-1] + edges[1:], -edges[1:-1]], offsets=[-1, 0, 1])
    film = sparse.diags_array((1 + eccentricity * np.cos(angles)) ** 3)
    matrix = sparse.kron(around, sparse.eye_array(points)) + sparse.kron(film, _second_difference(points) / 400)
    return affine(matrix.tocsr(), -np.repeat(eccentricity * np.sin(angles), points))


def lubrication(points, pressure_viscosity=2.832, speed=6.057):
    """An elastic roller on an oil film: the pressures, and the gap at which they carry the load."""
    step = 5 / points
    nodes, edges = -3 + step * np.arange(1, points + 1), -3 + step * (np.arange(points + 1) + 0.5)
    difference = (np.eye(points + 1, points) - np.eye(points + 1, points, -1)) / step
    mean = np.abs(difference) * step / 2
    apart = nodes - edges[:, None]
    primitive = [
        np.where(abs(s) > 1e-9, s * np.log(abs(s) + 1e-300), 0) - s for s in (apart + step / 2, apart - step / 2)
    ]
    bending = np.column_stack([-2 / np.pi * (primitive[0] - primitive[1]), np.ones(points + 1)])
    load = np.append(np.full(points, -2 * step / np.pi), 0.0)

    def film(z):
        return edges**2 + 1 + bending @ z, np.exp(-pressure_viscosity * mean @ z[:-1]), difference @ z[:-1]

    def function(z):
        gap, fluidity, gradient = film(z)
        return np.append(np.diff(speed * gap - gap**3 * fluidity * gradient) / step, 1 + load @ z)

    def jacobian(z):
        gap, fluidity, gradient = (part[:, None] for part in film(z))
        flow = (speed - 3 * gap**2 * fluidity * gradient) * bending
        flow[:, :-1] -= gap**3 * fluidity * (difference - pressure_viscosity * gradient * mean)
        return np.vstack([np.diff(flow, axis=0) / step, load])

    hertz = np.append(np.maximum(0, 1 - np.abs((nodes + 1) / 2)), 1.6)
    starts = [hertz, np.zeros(points + 1), np.ones(points + 1)]
    return Model(function, starts, np.append(np.zeros(points), -np.inf), jacobian=jacobian)
