"""The cost of each model's 200 x 200 map, against the Plummer sphere's. About a minute."""

import tempfile
from functools import partial

from common import fresh_map, row, seconds  # isort: skip

import hpccat

MODELS = (
    {"model": "plummer"},
    {"model": "plummer", "q": -6},
    {"model": "plummer", "q": 1},
    {"model": "plummer", "q": 2},
    {"model": "isochrone"},
    {"model": "hernquist"},
    {"model": "dehnen", "gamma": 1.5},
    {"model": "king", "W0": 3},
    {"model": "king", "W0": 7},
    {"model": "michie-king"},
    {"model": "lowered-isothermal", "truncation": 2, "W0": 5},
    {"model": "isochrone", "beta": -1},
    {"model": "hernquist", "beta": 0.5},
    {"model": "isochrone", "anisotropy_radius": 2},
    {"model": "hernquist", "anisotropy_radius": 2},
)

with tempfile.TemporaryDirectory() as folder:
    row("model", "seconds", "over the first", "estimated errors")
    times = []
    for flags in MODELS:
        times.append(seconds(partial(fresh_map, f"{folder}/map.h5", **flags), 2))
        name = ", ".join(f"{key} = {value}" for key, value in flags.items()).removeprefix(
            "model = "
        )
        row(
            name,
            times[-1],
            times[-1] / times[0],
            "{:.0e}, {:.0e}".format(*hpccat.load(f"{folder}/map.h5").error),
        )
