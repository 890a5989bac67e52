"""Whether the wandering of the density centre biases the measured drift of L.

    python analysis/centre.py Q RUN...

The runs are of a Plummer sphere, in Henon units. The drift between their first and last snapshots
is measured about several centres. An offset d of the centre adds d x v to each star's angular
momentum, and so raises the mean of its size, at second order.
"""

import sys

import numpy as np

import hpccat

SETTLED = 30  # iterations of the smooth centre


def barycentre(census):
    return np.average(census.position, axis=0, weights=census.mass)


def centres(census, first):
    """By name, as offsets from the density centre. `first` is the census of the first snapshot."""
    position = census.position
    smooth = np.zeros(3)
    for _ in range(SETTLED):
        weights = census.mass * (1 + np.sum((position - smooth) ** 2, axis=1)) ** -1.5
        smooth = np.average(position, axis=0, weights=weights)
    return {
        "density centre": np.zeros(3),
        "NBODY6's density centre": census.cores.nbody6.centre - census.centre,
        "mean position, weighted by (1 + r^2)^(-3/2)": smooth,
        "first density centre, carried with the barycentre": barycentre(census) - barycentre(first),
    }


def measured(census, first):
    """The mean L of the bound stars about each centre, and the size of its offset."""
    cluster = census.cluster
    found = {}
    for name, offset in centres(census, first).items():
        stars = hpccat.star_actions(cluster, census.position - offset, census.velocity)
        mean_L = np.average(stars.L, weights=census.mass * stars.bound)
        found[name] = mean_L, np.linalg.norm(offset), census.snapshot.time
    return found


def with_error(values):
    return f"{values.mean():.2f} +- {values.std(ddof=1) / np.sqrt(len(values)):.2f}"


def main(q, *runs):
    cluster = hpccat.Plummer(float(q))
    rows = []
    for shots in map(hpccat.read_snapshots, runs):
        ends = [hpccat.from_henon_units(shots[index], cluster) for index in (0, -1)]
        censuses = [hpccat.Census(stars, cluster) for stars in ends]
        rows.append([measured(census, censuses[0]) for census in censuses])
    print("| centre | rms offset / b, first and last | 1e5 dln<L>/dt | less the first row |")
    reference = None
    for name in rows[0][0]:
        mean_L, offset, t = np.moveaxis([[end[name] for end in pair] for pair in rows], -1, 0)
        drifts = 1e5 * (np.diff(mean_L) / np.diff(t)).ravel() / mean_L[:, 0].mean()
        reference = drifts if reference is None else reference
        first, last = np.sqrt(np.mean(offset**2, axis=0))
        cells = f"{first:.3f}, {last:.3f}", with_error(drifts), with_error(drifts - reference)
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    if len(sys.argv) > 3:
        main(*sys.argv[1:])
    else:
        print(__doc__)
