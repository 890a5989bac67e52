"""What `hpccat info` says of a resonant map: sums over its grid, weighted by the mass."""

from typing import Any

import numpy as np

from hpccat.formats import grid
from hpccat.numerics.arrays import FloatArray

_LEVELS = {"low": 0.16, "median": 0.5, "high": 0.84}
_MOST_NODES = 300  # along an axis


def _quantiles(values: FloatArray, mass: FloatArray) -> dict[str, float]:
    if not mass.any():
        return dict.fromkeys(_LEVELS, np.nan)
    found = np.quantile(values, list(_LEVELS.values()), weights=mass, method="inverted_cdf")
    return dict(zip(_LEVELS, found.tolist(), strict=True))


def summary(result: Any) -> dict[str, Any]:
    """A harmonic's share is its projection on the total. The last share is the local term's."""
    stride = 1 + len(result.Jr) // _MOST_NODES, 1 + len(result.L) // _MOST_NODES
    some = np.s_[:: stride[0], :: stride[1]]
    Jr, L = grid.axes_of(result.job)
    dJr = np.interp(result.Jr, Jr.nodes, Jr.weights)  # a shard has only some of the rows
    mass = result.read("F", stride) * np.outer(dJr, L.weights)[some]

    def shares(*names: str) -> list[float]:
        total = np.array([result.read(name, stride) for name in names])
        norm = np.sum(mass * total * total) or np.nan
        found = []
        for l in range(result.job["l_max"] + 1):
            own = np.array([result.harmonic(l, name, stride) for name in names])
            found.append(float(np.sum(mass * own * total) / norm))
        return [*found, 1 - sum(found)]

    logarithms = result.effective_coulomb_log._asdict()
    return {
        "effective_coulomb_log": {
            name: _quantiles(values[some], mass) for name, values in logarithms.items()
        },
        "harmonic_shares": {
            "flux": shares("flux_Jr", "flux_L"),
            **{name: shares(name) for name in ("D_JrJr", "D_LL", "dFdt")},
        },
    }
