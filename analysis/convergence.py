"""How the midpoint rules of the Rosenbluth and Landau forms converge on the multipole value.

About a minute.
"""

import numpy as np
from style import PALETTE, column, save

import hpccat


def random_points(cluster, count=160):
    """Drawn as in the paper: uniform in r < b, then in vr, then in vt."""
    r, radial, tangential = np.random.default_rng(0).random((3, count))
    escape = np.sqrt(-2 * cluster.potential(r))
    return r, radial * escape, tangential * escape * np.sqrt(1 - radial**2)


def errors(form, n_k, exact, points):
    if form == "Landau":
        found = exact.landau_coefficients(*points, n_k=n_k)
    else:
        found = hpccat.Relaxation(exact.cluster, method="direct", n_k=n_k).velocity_coefficients(
            *points
        )
    return np.abs(found.dv_par2 / exact.velocity_coefficients(*points).dv_par2 - 1)


if __name__ == "__main__":
    exact = hpccat.Relaxation(hpccat.Plummer(-6), tolerance=1e-8)
    points = random_points(exact.cluster)
    figure, axes = column()
    for form, sizes, colour in (
        ("Rosenbluth", [8, 16, 32, 64, 100, 200], PALETTE[2]),
        ("Landau", [6, 8, 12, 16, 24, 32], PALETTE[0]),
    ):
        low, median, high = np.percentile(
            [errors(form, n, exact, points) for n in sizes], [16, 50, 84], axis=1
        )
        axes.loglog(sizes, median, "o-" if form == "Landau" else "s-", color=colour, label=form)
        axes.fill_between(sizes, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.loglog([20, 200], [2e-2, 2e-4], ":", color="black", label=r"$\propto N_K^{-2}$")
    axes.set(
        xlabel="nodes per axis $N_K$",
        ylabel=r"relative error of $\langle\Delta v_\parallel^2\rangle$",
    )
    axes.set_title("$q = -6$: median, 16 % and 84 % of 160 points")
    axes.legend()
    save(figure, "convergence")
