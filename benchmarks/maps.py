"""The 200 x 200 map against the paper's algorithm, measured side by side. About two minutes."""

import tempfile
import time
from functools import partial

from common import command, fresh_map, row, seconds  # isort: skip

import baseline
import numpy as np

import hpccat

NODES = ((0.05, 0.3), (0.3, 0.7))


def baseline_rates(cluster, gamma):
    """With a tenth of the points on each orbit, to which its time is proportional."""
    return [baseline.rate(cluster, *node, gamma, n_avg=10) for node in NODES]


with tempfile.TemporaryDirectory() as folder:
    row(
        "q",
        "baseline, core-hours",
        "error of direct",
        "map, s",
        "ratio",
        "command, s",
        "ratio",
        "estimated errors",
        "baseline / direct",
        "direct / map",
    )
    for q in (1.0, 0.0, -6.0, -30.0):
        cluster = hpccat.Plummer(q)
        exact = hpccat.Relaxation(cluster)
        direct = hpccat.Relaxation(cluster, method="direct")
        gamma = 4 * np.pi * exact.coulomb_log / exact.n_stars
        baseline.rate(cluster, 0.1, 0.5, gamma, n_k=4, n_avg=4)
        direct.velocity_coefficients(1, 0.1, 0.1)
        per_node = 10 * seconds(partial(baseline_rates, cluster, gamma)) / len(NODES)
        start = time.perf_counter()
        rates = direct.rate(*np.transpose(NODES))
        vectorised = (time.perf_counter() - start) / len(NODES)
        error = float(np.abs(rates / exact.rate(*np.transpose(NODES)) - 1).max())
        inside = seconds(partial(fresh_map, f"{folder}/map.h5", q=q), 6)
        whole = min(command("run", "--q", q, "--force", folder=folder)[0] for _ in range(3))
        total = per_node * 200**2
        estimate = "{:.0e}, {:.0e}".format(*hpccat.load(f"{folder}/map.h5").error)
        row(
            q,
            total / 3600,
            error,
            inside,
            total / inside,
            whole,
            total / whole,
            estimate,
            per_node / vectorised,
            vectorised * 200**2 / inside,
        )

    print(f"--help: {min(command('--help', folder=folder)[0] for _ in range(3)):.2f} s")
    cold = [
        command(
            "run",
            "--q",
            -6,
            "--force",
            folder=folder,
            ranks=n,
            env={"NUMBA_CACHE_DIR": f"{folder}/{n}"},
        )[0]
        for n in (0, 8)
    ]
    print(f"first run, with compilation: {cold[0]:.1f} s alone, {cold[1]:.1f} s on 8 ranks")
