"""The baseline: the paper's algorithm as a plain scalar jitted loop, for the Plummer family with G
= M = b = 1.

For each of 9 stencil points and each of N_avg midpoints of the paper's effective anomaly, it sums f
over N_K^3 midpoints of the relative velocity. Sines and cosines are computed once, and 2F1 is
interpolated in a table, so that the loop is a fair one. It shares no numerical code with the
package.
"""

import math

import numba
import numpy as np
from scipy import special

TABLE = 4096


def distribution_table(q):
    """f / E^(7/2 - q) for x = L^2 / (2E) in [0, 1], and f / (E^(7/2 - q) x^(-q/2)) for 1/x in [0,
    1].
    """
    z = np.linspace(0, 1, TABLE + 1)
    inner = special.hyp2f1(q / 2, q - 3.5, 1, z) * special.rgamma(4.5 - q)
    outer = (
        special.hyp2f1(q / 2, q / 2, 4.5 - q / 2, z)
        * special.rgamma(1 - q / 2)
        * special.rgamma(4.5 - q / 2)
    )
    return 3 * special.gamma(6 - q) / (2 * (2 * np.pi) ** 2.5) * np.array([inner, outer])


@numba.njit
def distribution(q, table, E, L2):
    if E <= 0:
        return 0.0
    x = L2 / (2 * E)
    branch, position = (0, x * TABLE) if x <= 1 else (1, TABLE / x)
    cell = min(int(position), TABLE - 1)
    series = table[branch, cell] + (position - cell) * (
        table[branch, cell + 1] - table[branch, cell]
    )
    return E ** (3.5 - q) * series * (x ** (-q / 2) if branch else 1.0)


@numba.njit
def deflections(q, table, r, vr, vt, n):
    """<dv_par>, <dv_par^2> and <dv_perp^2> over Gamma, for equal masses."""
    depth = 1 / math.sqrt(1 + r * r)
    v = math.hypot(vr, vt)
    E = depth - v * v / 2
    h = h_r = h_t = g_t = g_rr = g_rt = g_tt = 0.0
    for i in range(n):
        sin_theta = math.sin(math.pi * (i + 0.5) / n)
        cos_theta = math.cos(math.pi * (i + 0.5) / n)
        for j in range(n):
            t = sin_theta * math.cos(2 * math.pi * (j + 0.5) / n)
            along = vr * cos_theta + vt * t
            step = (along + math.sqrt(along * along + 2 * E)) / n
            zeroth = first = second = 0.0
            for k in range(n):
                w = step * (k + 0.5)
                L2 = r * r * max(vt * vt - 2 * vt * w * t + (w * sin_theta) ** 2, 0.0)
                f = distribution(q, table, E + w * along - w * w / 2, L2)
                zeroth += f
                first += w * f
                second += w * w * f
            weight = sin_theta * step * 2 * (math.pi / n) ** 2
            h += weight * first
            h_r -= weight * cos_theta * zeroth
            h_t -= weight * t * zeroth
            g_t += weight * t * second
            g_rr += weight * (1 - cos_theta**2) * first
            g_rt -= weight * cos_theta * t * first
            g_tt += weight * (1 - t * t) * first
    c = vr / v
    s = vt / v
    parallel = c * c * g_rr + 2 * c * s * g_rt + s * s * g_tt
    return 2 * (c * h_r + s * h_t), parallel, g_rr + g_tt - parallel + g_t / vt


def effective_anomaly(E, L, nodes):
    """Midpoints u of the paper's anomaly, with r, vr, vt and the weight Theta(u) = (dr/du) / vr."""
    s_peri, s_apo = np.sort(np.roots([-E, -1, L * L / 2 + E, 1]).real)[1:]
    u = (2 * np.arange(nodes) + 1) / nodes - 1
    s = (s_apo + s_peri) / 2 + (s_apo - s_peri) / 4 * u * (3 - u * u)
    r = np.sqrt(s * s - 1)
    vr = np.sqrt(2 * (E + 1 / s) - (L / r) ** 2)
    return u, r, vr, L / r, 3 * (s_apo - s_peri) / 4 * (1 - u * u) * s / (r * vr)


def rate(cluster, Jr, L, gamma, n_k=100, n_avg=100, step=1e-3):
    """dF/dt at one node.

    The cluster supplies only E(Jr, L) and the derivatives of Jr, which cost nothing here.
    """
    table = distribution_table(cluster.q)
    products = np.empty((3, 3, 5))
    for i, j in np.ndindex(3, 3):
        l = L + (j - 1) * step
        E = cluster.energy(Jr + (i - 1) * step, l)
        _, r, vr, vt, theta = effective_anomaly(E, l, n_avg)
        drift, par, perp = np.transpose(
            [deflections(cluster.q, table, *at, n_k) for at in zip(r, vr, vt, strict=True)]
        )
        v = np.hypot(vr, vt)
        local = [
            (par + perp) / 2 + v * drift,
            l / v * drift + r * r / (4 * l) * perp,
            v * v * par,
            l * par,
            (l / v) ** 2 * par + (r * r - (l / v) ** 2) * perp / 2,
        ]
        D_E, D_L, D_EE, D_EL, D_LL = gamma * np.array(local) @ theta / theta.sum()
        J = cluster.action_derivatives(E, l)
        D_Jr = J.dE * D_E + J.dL * D_L + J.dE2 * D_EE / 2 + J.dEdL * D_EL + J.dL2 * D_LL / 2
        D_JrJr = J.dE**2 * D_EE + 2 * J.dE * J.dL * D_EL + J.dL**2 * D_LL
        products[i, j] = (
            2
            * l
            * cluster.df(E, l)
            * np.array([D_Jr, D_L, D_JrJr, J.dE * D_EL + J.dL * D_LL, D_LL])
        )
    same = np.array([0, 1, 0])
    first = np.array([-1, 0, 1]) / (2 * step)
    second = np.array([1, -2, 1]) / step**2
    rules = ((-first, same), (same, -first), (second / 2, same), (first, first), (same, second / 2))
    return sum(a @ products[:, :, k] @ b for k, (a, b) in enumerate(rules))
