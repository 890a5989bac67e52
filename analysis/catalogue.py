"""The CMC catalogue at 12 Gyr against hpccat and clusterBH: the tables of docs/real-cluster.md.

    python analysis/catalogue.py [THEORY]

It takes a quarter of an hour in two dimensions, and three minutes in one. It keeps its evolutions
in results/catalogue, and resumes. clusterBH is left out unless the package cbhbd is installed.
"""

import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import hpccat

ROOT = Path(__file__).parents[1]
SETTINGS = ("n_stars", "virial_radius", "galactic_radius_kpc", "metallicity")
COMPARED = ("bound_mass", "half_mass_radius", "black_hole_mass")
# The clusters, all with Z = 0.002, that were in view when the three constants were chosen.
FITTED = [(4e5, 1, 8), (4e5, 2, 2), (4e5, 2, 8), (8e5, 2, 2), (8e5, 2, 8), (16e5, 1, 8)]
FITTED += [(16e5, 4, 8)]
MANY_BLACK_HOLES = 1000  # Msun
HALF_MASS_RADIUS = hpccat.King(5).half_mass_radius / hpccat.King(5).virial_radius
HEAVIEST_STARS = 0.7, 1.0  # Msun
WELL_MEASURED = 0.15  # the largest relative error of a dispersion that is compared


def table(name):
    lines = (ROOT / "tests" / "data" / name).read_text().splitlines()
    return np.genfromtxt([line for line in lines if line[0] != "#"], delimiter=",", names=True)


def evolved(cluster, theory):
    """The result, and the seconds that it took."""
    name = "_".join(f"{cluster[key]:g}" for key in SETTINGS)
    path = Path("results", "catalogue", theory, f"{name}.h5")
    timing = path.with_suffix(".seconds")
    if not timing.exists():
        flags = [f"--{key}={cluster[key]:g}" for key in SETTINGS]
        job = [ROOT / "jobs" / "life.toml", *flags, "--theory", theory, "--quiet", "-o", path]
        start = time.perf_counter()
        command = [sys.executable, "-m", "hpccat", "evolve", *job]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        timing.write_text(f"{time.perf_counter() - start:.1f}")
    return hpccat.load(path), float(timing.read_text())


def by_hpccat(cluster, theory):
    result, seconds = evolved(cluster, theory)
    return *(result.numbers()[key] for key in COMPARED), seconds


def by_cluster_bh(cluster):
    """With the same recipe for the black holes."""
    from cbhbd.cbhbd import CBHBD

    start = time.perf_counter()
    track = CBHBD(
        N=cluster["n_stars"],
        rh0=HALF_MASS_RADIUS * cluster["virial_radius"],
        Z=cluster["metallicity"],
        rg=cluster["galactic_radius_kpc"],
        W0=5,
        ifmr="cosmic-rapid",
        sigmans=265,
        compute_mergers=False,
    ).cluster
    found = (np.interp(12, track.t, values) for values in (track.M, track.rh, track.Mbh))
    return *found, time.perf_counter() - start


def summary(name, clusters, found):
    ratios = found[:, :3] / np.array([np.maximum(clusters[key], 1) for key in COMPARED]).T
    cells = [name, len(clusters)]
    for column in ratios.T[:2]:
        median = 100 * np.nanmedian(np.abs(column - 1))
        cells.append(f"{median:.1f} % ({np.nanmin(column):.2f} to {np.nanmax(column):.2f})")
    holes = ratios[clusters["black_hole_mass"] > MANY_BLACK_HOLES, 2]
    cells.append(f"{holes.min():.2f} to {holes.max():.2f}" if len(holes) else "")
    cells.append(f"{np.median(found[:, 3]):.2g}")
    print("|", " | ".join(map(str, cells)), "|")


def dispersions(clusters, theory):
    """The mean of the three directions, for all living stars and for the heaviest, by number."""
    profiles = table("cmc_dispersions.csv")
    for key in np.unique(profiles[list(SETTINGS[:3])]):
        own = profiles[profiles[list(SETTINGS[:3])] == key]
        own = own[own["error"] < WELL_MEASURED * own["sigma"]]
        is_same = (clusters[list(SETTINGS[:3])] == key) & (clusters["metallicity"] == 0.002)
        model = evolved(clusters[is_same][0], theory)[0].model()
        cells = [key, f"{own['R'].min():.1f} to {own['R'].max():.0f} pc"]
        for masses in (None, HEAVIEST_STARS):
            chosen = {"stars": "luminous", "weight": "number", "mass_range": masses}
            sky = hpccat.Projection(model, own["R"], **chosen)
            squares = sky.sigma_los**2 + sky.sigma_radial**2 + sky.sigma_tangential**2
            ratio = np.sqrt(squares / 3) / own["sigma"]
            cells.append(f"{np.median(ratio):.2f} ({ratio.min():.2f} to {ratio.max():.2f})")
        print("|", " | ".join(map(str, cells)), "|")


def main(theory="full-tensor"):
    clusters = table("cmc_catalogue.csv")
    codes = {theory: np.array([by_hpccat(cluster, theory) for cluster in clusters])}
    if find_spec("cbhbd"):
        codes["clusterBH"] = np.array([by_cluster_bh(cluster) for cluster in clusters])
    for cluster, found in zip(clusters, codes[theory], strict=True):
        pairs = (
            f"{own:.3g} ({cluster[key]:.3g})" for own, key in zip(found, COMPARED, strict=False)
        )
        print(*(f"{cluster[key]:g}" for key in SETTINGS), *pairs, sep=" | ")
    is_fitted = np.array([own.item()[:3] in FITTED for own in clusters])
    is_fitted &= clusters["metallicity"] == 0.002
    print("| code | clusters | mass | half-mass radius | black holes | seconds |")
    for name, found in codes.items():
        for which, chosen in (("fitted", is_fitted), ("others", ~is_fitted)):
            summary(f"{name}, {which}", clusters[chosen], found[chosen])
    dispersions(clusters, theory)


if __name__ == "__main__":
    main(*sys.argv[1:])
