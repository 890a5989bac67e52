"""The fits of real clusters beside published results: tables of docs/validation/fitting.md.

    python analysis/fits/clusters.py [FOLDER]

It reads the files of `hpccat sweep jobs/clusters/clusters.toml`, by default in results/clusters,
or those of other-settings.toml.
"""

import csv
import sys
import warnings
from pathlib import Path

import hpccat

PUBLISHED = Path(__file__).parents[2] / "jobs" / "clusters" / "published.csv"
WORST_CHI2 = 3
MASS_TOLERANCE = 0.15
RADIUS_TOLERANCE = 0.25


def published():
    lines = [line for line in PUBLISHED.read_text().splitlines() if line[0] != "#"]
    return {row["name"]: row for row in csv.DictReader(lines)}


def fits_in(folder):
    """Return the fits of a finished sweep, by the names of its members."""
    if not (folder / "sweep.h5").exists():
        sys.exit(f"{folder} has no finished sweep: run it first")
    with warnings.catch_warnings(action="ignore"):
        sweep = hpccat.load(folder / "sweep.h5")
        if not sweep.complete:
            sys.exit(f"{folder} lacks {', '.join(sweep.missing)}: run its sweep again")
        return {name: hpccat.load(folder / f"{name}.h5") for name in sweep.table["member"]}


def with_error(values, errors, name, unit=1, digits=2):
    return f"{values[name] / unit:.{digits}f} ± {errors[name] / unit:.{digits}f}"


def today(fit, theirs):
    worst = max(fit.reduced_chi2, key=fit.reduced_chi2.get)
    mass = fit.today["bound_mass"] / float(theirs["dickson_mass"])
    radius = fit.today["half_mass_radius"] / float(theirs["dickson_half_mass_radius"])
    agrees = abs(mass - 1) < MASS_TOLERANCE and abs(radius - 1) < RADIUS_TOLERANCE
    poor = [f"{name} {chi2:.1f}" for name, chi2 in fit.reduced_chi2.items() if chi2 > WORST_CHI2]
    return [
        fit.evolutions,
        ", ".join(poor) or f"{worst} {fit.reduced_chi2[worst]:.1f}",
        f"{mass:.2f}",
        f"{radius:.2f}",
        "yes" if agrees and not poor else "no",
    ]


def black_holes(fit, theirs):
    dickson = "{dickson_bh_mass_50} ({dickson_bh_mass_16} to {dickson_bh_mass_84})"
    weatherford = "{weatherford_bh_mass} ({weatherford_bh_mass_low} to {weatherford_bh_mass_high})"
    return [
        with_error(fit.today, fit.today_errors, "black_hole_mass", digits=0),
        dickson.format(**theirs),
        weatherford.format(**theirs) if theirs["weatherford_bh_mass"] else "",
    ]


def birth(fit, theirs):
    summary = fit.summary()
    limit = summary["limits"].get("virial_radius", {}).get("below")
    moved = fit.best["distance_kpc"] - fit.job["distance_kpc"]
    others = (float(theirs[f"{name}_initial_mass"]) / 1e5 for name in ("baumgardt", "balbinot"))
    return [
        with_error(fit.best, fit.errors, "mass", 1e5, 1),
        "{:.1f}, {:.1f}".format(*others),
        f"below {limit:.1f}" if limit else with_error(fit.best, fit.errors, "virial_radius", 1, 1),
        with_error(fit.best, fit.errors, "imf_slope_1"),
        with_error(fit.best, fit.errors, "imf_slope_2"),
        f"{summary['retention']}, {summary['concentration'] or fit.job['W0']:g}",
        f"{moved / fit.job['distance_error_kpc']:+.1f}",
    ]


def main(folder="results/clusters"):
    clusters = published()
    fits = fits_in(Path(folder))
    for cells in (today, black_holes, birth):
        print(f"\n{cells.__name__}")
        for name, fit in fits.items():
            print(f"| {name}", *cells(fit, clusters[name]), sep=" | ", end=" |\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
