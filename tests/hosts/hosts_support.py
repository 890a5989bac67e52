"""Commands on the three test hosts of scripts/hosts.sh."""

import os
import subprocess
import sys
import time
from pathlib import Path

from support import ROOT, await_line, finish

HOSTS = ("host1", "host2", "host3")
PYTHONS = {"mpiexec": Path(sys.executable), "openmpi": ROOT / ".venv-parallel/bin/python"}
MAP = ("run", "--q", -6, "--grid", "40x40", "--tile-nodes", 40)
# This map lasts long enough to be disturbed, and costs only some seconds.
SLOW_SETTINGS = ("--method", "direct", "--grid", "6x4", "--n-k", 40, "--n-avg", 40)
SLOW_MAP = ("run", *SLOW_SETTINGS, "--tile-nodes", 1)


def seen_from_here(host, path):
    """Where a file of a host is, for the process of the tests."""
    pid = Path(os.environ["HOSTS_STATE"], host, "pid").read_text().strip()
    return Path(f"/proc/{pid}/root{path}")


def start_script(*words, **variables):
    return subprocess.Popen(
        [str(word) for word in (ROOT / "scripts/hosts.sh", *words)],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def script(*words, **variables):
    """The output of an action of hosts.sh, which must succeed."""
    status, out, err = finish(start_script(*words, **variables))
    assert status == 0, err
    return out


def alone(*words, host="host1", launcher="mpiexec"):
    """hpccat as a single process, in the environment that goes with a launcher."""
    return script("on", host, PYTHONS[launcher], "-m", "hpccat", *words)


def start_on_all(*words, launcher="mpiexec", **variables):
    """hpccat with one rank on each host."""
    return start_script(launcher, "-n", 3, PYTHONS[launcher], "-m", "hpccat", *words, **variables)


def on_all(*words, **options):
    return finish(start_on_all(*words, **options))


def start_slow_map(*words, **options):
    """A map whose ranks are all at work on a tile."""
    process = start_on_all(*SLOW_MAP, *words, **options)
    assert await_line(process, "coefficients: 3 ranks")
    time.sleep(0.5)
    return process


def ranks_on(host):
    """A host has its own process numbers, so this finds only what the tests started there."""
    search = start_script("on", host, "pgrep", "--full", "^[^ ]*python[^ ]* -m hpccat")
    return finish(search)[1].split()


def kill_the_rank_on(host):
    script("on", host, "sh", "-c", 'kill -KILL "$@"', "-", *ranks_on(host))


def refusal(outcome):
    """The one line of a job that was refused."""
    status, _, err = outcome
    lines = [line for line in err.splitlines() if "hpccat: error" in line]
    assert (status, len(lines)) == (2, 1) and "Traceback" not in err, err
    return lines[0]
