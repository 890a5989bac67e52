"""Fits of five clusters whose truth is known: a table of docs/validation/fitting.md.

    python analysis/fits/synthetic.py [FOLDER]

Each is evolved in two dimensions, with finer numerics than a fit has. It is then observed at the
radii and with the errors of a real cluster. The noise also has the floors, which stand for the
further scatter of real data. On two cores this takes 20 minutes. It keeps its files in
results/synthetic, and resumes.
"""

import csv
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import hpccat
from hpccat.fitting.likelihood import Floors

CLUSTERS = Path(__file__).parents[2] / "jobs" / "clusters"
# The real cluster that lends its orbit and its errors; the mass, the virial radius and the two
# slopes at birth; the retention of black holes, and W0. Most lie between the variants of a fit.
CASES = {
    "middling": ("ngc6254", 5e5, 1.5, 0.5, 1.2, 0.05, 6),
    "loose": ("ngc288", 3.5e5, 3.0, 0.7, 1.1, 0.2, 5),
    "massive": ("ngc6205", 1.5e6, 2.5, 0.3, 1.6, 0.02, 7),
    "kroupa": ("ngc3201", 4.5e5, 1.0, 1.3, 2.3, None, 5),
    "collapsed": ("ngc6397", 3.5e5, 1.0, 0.9, 1.5, 0.03, 6),
}
BIRTH = ("mass", "virial_radius", "imf_slope_1", "imf_slope_2")
TODAY = ("bound_mass", "half_mass_radius", "black_hole_mass")
KNOWN = ("feh", "pericentre_kpc", "apocentre_kpc")
COLUMNS = {
    "density": ["density"],
    "line-of-sight": ["sigma_los[km/s]"],
    "proper-motion": ["sigma_radial[mas/yr]", "sigma_tangential[mas/yr]"],
    "counts": ["count"],
}


def run(*words, **settings):
    flags = [f"--{key}={value}" for key, value in settings.items() if value is not None]
    line = [sys.executable, "-m", "hpccat", *map(str, words), "--quiet", *flags]
    subprocess.run(line, check=True, capture_output=True)


def real_cluster(name):
    lines = [own for own in (CLUSTERS / "clusters.csv").read_text().splitlines() if own[0] != "#"]
    return next(row for row in csv.DictReader(lines) if row["name"] == name)


def write_noisy(path, data, model, random):
    """Write a set with the model's values, and with the relative errors of the real data."""
    relative = (data.error_down + data.error_up) / (2 * data.value)
    values = model * np.exp(np.hypot(relative, Floors().of(data)) * random.normal(size=len(data)))
    columns = {"set": [data.name.partition("/")[2]] * len(data), "R[arcsec]": data.R}
    if data.kind == "counts":
        columns = {"R1[arcsec]": data.R_near, "R2[arcsec]": data.R, "R3[arcsec]": data.R_far}
        columns["area[arcsec2]"] = data.area
    columns |= {"m_low": data.mass_low, "m_high": data.mass_high}
    for direction, name in enumerate(COLUMNS[data.kind]):
        columns[name] = np.where(data.direction == direction, values, np.nan)
        columns[f"error_{name}"] = relative * values
    with path.open("w") as stream:
        csv.writer(stream).writerows([columns, *zip(*columns.values(), strict=True)])


def fitted(name, folder):
    """Evolve, observe and fit a cluster. Return its true numbers, and the file of its fit."""
    like, *birth, retention, W0 = CASES[name]
    real = real_cluster(like)
    known = {key: real[key] for key in KNOWN}
    life = folder / f"{name}-life.h5"
    run(
        *("evolve", "--model=king", "--units=physical", "--imf=power-law", "--imf-breaks=0.5 1"),
        *("--escape=delayed", "--heating=three-body", "--coulomb-factor=0.01"),
        **known | dict(zip(BIRTH[:2], birth, strict=False)),
        imf_slopes=f"{birth[2]} {birth[3]} 2.3",
        black_hole_retention=retention,
        W0=W0,
        t_end=real["age"],
        output=life,
    )
    evolution = hpccat.load(life)
    distance = float(real["distance_kpc"])
    observations = hpccat.Observations(CLUSTERS / like, distance, 0)
    exact = observations.compare(evolution.model(), evolution.history["jacobi_radius"][-1])
    random = np.random.default_rng(list(CASES).index(name))
    (folder / name).mkdir(exist_ok=True)
    for index, data in enumerate(exact.data):
        write_noisy(folder / name / f"{index}.csv", data, exact.predictions[data.name], random)
    error = float(real["distance_error_kpc"])
    run(
        "fit",
        **known,
        age=real["age"],
        observations=folder / name,
        distance_kpc=round(random.normal(distance, error), 3),
        distance_error_kpc=error,
        output=folder / f"{name}.h5",
    )
    truth = dict(zip(BIRTH, birth, strict=True)) | {"distance_kpc": distance}
    return truth | {key: evolution.numbers()[key] for key in TODAY}, folder / f"{name}.h5"


def main(folder="results/synthetic"):
    warnings.simplefilter("ignore")  # no model here is meant to fit the real data
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        found = list(pool.map(partial(fitted, folder=Path(folder)), reversed(CASES)))[::-1]
    print("| cluster", *found[0][0], "evolutions | worst chi2 | limits |", sep=" | ")
    pulls = []
    for name, (truth, path) in zip(CASES, found, strict=True):
        fit = hpccat.load(path)
        best = fit.best | fit.today
        errors = fit.errors | fit.today_errors
        pulls.append([(best[key] - value) / errors[key] for key, value in truth.items()])
        cells = [f"{best[key]:.3g} ± {errors[key]:.2g} ({own:.3g})" for key, own in truth.items()]
        rest = fit.evolutions, f"{max(fit.reduced_chi2.values()):.1f}", fit.summary()["limits"]
        print(f"| {name}", *cells, *rest, sep=" | ")
    print("The differences from the truth, in errors:", np.round(pulls, 1), sep="\n")
    for sigmas in (1, 2, 3):
        print(f"within {sigmas}: {np.sum(np.abs(pulls) < sigmas)} of {np.size(pulls)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
