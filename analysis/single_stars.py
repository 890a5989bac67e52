"""Single stars by the formulae of Hurley, Pols & Tout (2000), as the package COSMIC computes them.

    pip install cosmic-popsynth
    python analysis/single_stars.py

It writes the table of white dwarfs and V-band light that hpccat ships, hpccat/stellar/hurley.csv.
It also writes tests/data/single_stars.csv, which has stars between the rows of that table.
"""

import json
from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cosmic
import numpy as np
from cosmic.evolve import Evolve
from cosmic.sample.initialbinarytable import InitialBinaryTable
from numpy.polynomial.polynomial import polyval

ROOT = Path(__file__).resolve().parents[1]
METALLICITIES = (1e-4, 2e-4, 5e-4, 1e-3, 1.4e-3, 2e-3, 3e-3, 5e-3, 7e-3, 0.01, 0.02, 0.03)
MASSES = np.r_[np.geomspace(0.08, 0.6, 8), np.geomspace(0.7, 2.5, 12)]
MASSES = np.r_[MASSES, np.arange(3, 9, 0.5), np.geomspace(10, 150, 8)]
PHASES = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99)  # the age over the lifetime
CHECKED_METALLICITIES = (1e-4, 7e-4, 4e-3, 0.02, 0.03)
CHECKED_MASSES = (0.95, 1, 1.5, 2.1, 3.3, 3.7, 5.7, 9, 15, 50)
FOREVER = 1e7  # Myr
# The solar metallicity and the white dwarfs of the original formulae, and short steps.
CHANGED_SETTINGS = {"zsun": 0.02, "ifflag": 0, "pts1": 0.005, "pts2": 0.005, "pts3": 0.005}
# With the default winds, of Reimers's eta = 0.5, a globular cluster's giants lose their envelopes
# before they burn helium. Real ones have a horizontal branch, so the light is for weaker winds.
REIMERS_FOR_LIGHT = 0.25
NO_WINDS = -1  # as in the formula for the lifetime
# COSMIC's numbers for the stages of a star.
HERTZSPRUNG_GAP = 2
FIRST_REMNANT = 10
LAST_WHITE_DWARF = 12
HEAVIEST_WHITE_DWARF = 1.38  # Msun
# The bolometric correction of Flower (1996), as Torres (2010, table 1) prints it: polynomials in
# log10 T, below 3.7, below 3.9, and above. They hold between these temperatures, in K.
COOL = [-19053.7291496456, 15514.4866764412, -4212.78819301717, 381.476328422343]
WARM = [-37051.0203809015, 38567.2629965804, -15065.1486316025, 2617.24637119416, -170.623810323864]
HOT = [-118115.450538963, 137145.973583929, -63623.3812100225, 14741.2923562646, -1705.87278406872]
HOT += [78.8731721804990]
TEMPERATURES = 3000, 55000
SOLAR_TEMPERATURE = 5772

PROGRAM = f"COSMIC {cosmic.__version__}"
TABLE_HEADER = f"""\
Single stars by the formulae of Hurley, Pols & Tout (2000), as {PROGRAM} computes them
(Breivik et al. 2020). analysis/single_stars.py writes this file. The columns are Z, the initial
mass, and the white dwarf's mass, which is 1.38 Msun for a star that explodes. The others hold
log10 of V-band luminosities in Lsun, with the bolometric corrections of Flower (1996) and Torres
(2010). "giant" is all the light that the star gives off as a giant, divided by its lifetime. The
rest are the luminosities at these shares of its lifetime.
Z,mass,white_dwarf,giant,{",".join(map(str, PHASES))}"""
STARS_HEADER = f"""\
# Single stars of {PROGRAM} (Breivik et al. 2020), written by analysis/single_stars.py.
# The lifetime, in Myr, is without winds, up to the base of the giant branch. Masses are in Msun.
metallicity,mass,lifetime,remnant_mass,is_white_dwarf"""


@cache
def settings():
    """COSMIC's own defaults, but for the `CHANGED_SETTINGS`."""
    path = Path(cosmic.__file__).with_name("data") / "cosmic-settings.json"
    (group,) = (own for own in json.loads(path.read_text()) if own["category"] == "bse")
    defaults = {
        setting["name"]: option["name"]
        for setting in group["settings"]
        for option in setting["options"]
        if option.get("default")
    }
    # That file gives its lists as Python expressions.
    lists = {name: eval(own) for name, own in defaults.items() if isinstance(own, str)}
    return defaults | lists | CHANGED_SETTINGS


def track(mass, metallicity, **changes):
    """The age, stage, mass, luminosity and temperature after each step."""
    end = min(3e4 / mass**3.5 + 3e3 / mass, FOREVER)  # well after the star has died
    star = InitialBinaryTable.InitialBinaries(
        m1=mass, m2=0, porb=0, ecc=0, tphysf=end, kstar1=1, kstar2=15, metallicity=metallicity
    )
    engine = {"stellar_engine": "sse"}
    steps = Evolve.evolve(star, BSEDict=settings() | changes, SSEDict=engine, dtp=0)
    return steps[1][["tphys", "kstar_1", "mass_1", "lum_1", "teff_1"]].to_numpy().T


def bolometric_correction(temperature):
    x = np.log10(np.clip(temperature, *TEMPERATURES))
    return np.select([x < 3.7, x < 3.9], [polyval(x, COOL), polyval(x, WARM)], polyval(x, HOT))


def end_of_life(age, stage):
    """The age at which the star leaves the Hertzsprung gap, if it ever does."""
    return age[stage > HERTZSPRUNG_GAP].min(initial=FOREVER)


def table_row(mass, metallicity):
    age, stage, _, luminosity, temperature = track(mass, metallicity, neta=REIMERS_FOR_LIGHT)
    correction = bolometric_correction(temperature) - bolometric_correction(SOLAR_TEMPERATURE)
    visual = luminosity * 10 ** (0.4 * correction)
    lifetime = end_of_life(age, stage)
    is_dwarf = stage <= HERTZSPRUNG_GAP
    dwarf = np.interp(np.multiply(PHASES, lifetime), age[is_dwarf], np.log10(visual[is_dwarf]))
    is_giant = ~is_dwarf & (stage < FIRST_REMNANT)
    giant = np.trapezoid(visual[is_giant], age[is_giant]) / lifetime
    remnant, is_white_dwarf = fate(mass, metallicity)
    white_dwarf = remnant if is_white_dwarf else HEAVIEST_WHITE_DWARF
    return metallicity, mass, white_dwarf, np.log10(max(giant, 1e-9)), *dwarf


def fate(mass, metallicity):
    """The mass of the star's remnant, and whether it is a white dwarf."""
    _, stage, present_mass, _, _ = track(mass, metallicity)
    return present_mass[-1], stage[-1] <= LAST_WHITE_DWARF


def checked_row(mass, metallicity):
    age, stage, *_ = track(mass, metallicity, windflag=NO_WINDS)
    return metallicity, mass, end_of_life(age, stage), *fate(mass, metallicity)


def main():
    rows = [table_row(mass, Z) for Z in METALLICITIES for mass in MASSES]
    formats = ["%g", "%.4g"] + ["%.3f"] * (2 + len(PHASES))
    np.savetxt(ROOT / "hpccat/stellar/hurley.csv", rows, formats, ",", header=TABLE_HEADER)
    rows = [checked_row(mass, Z) for Z in CHECKED_METALLICITIES for mass in CHECKED_MASSES]
    path = ROOT / "tests/data/single_stars.csv"
    np.savetxt(path, rows, "%.5g", ",", header=STARS_HEADER, comments="")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, chdir(scratch):  # COSMIC leaves a log where it runs
        main()
