"""The paper's effective anomaly u for the Plummer potential, with G = M = b = 1."""

import numpy as np


def plummer_orbit(cluster, Jr, L, nodes):
    """Midpoints u in (-1, 1), with r, vr, vt and the weight Theta = (dr/du) / vr."""
    E = cluster.energy(Jr, L)
    inner, outer = np.hypot(1, cluster.turning_points(E, L))
    u = (2 * np.arange(nodes) + 1) / nodes - 1
    s = (outer + inner) / 2 + (outer - inner) / 4 * u * (3 - u * u)
    r = np.sqrt(s * s - 1)
    vr = np.sqrt(2 * (E - cluster.potential(r)) - (L / r) ** 2)
    return u, r, vr, L / r, 3 * (outer - inner) / 4 * (1 - u * u) * s / (r * vr)
