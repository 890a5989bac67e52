"""What a type checker sees of the package. `make lint` runs mypy on this file.

An ignore that is not needed is an error, so each marks a mistake that mypy must find.
"""

from typing import assert_type

import hpccat


def use() -> None:
    cluster = hpccat.King(W0=5).in_henon_units()
    assert_type(cluster, hpccat.King)
    assert_type(hpccat.Relaxation(cluster).integrated_rates().dlnL_dt, float)
    hpccat.Relaxaton(cluster)  # type: ignore[attr-defined]
    hpccat.Relaxation(cluster, n_star=10)  # type: ignore[call-arg]
    hpccat.Evolution("plummer")  # type: ignore[arg-type]
