"""Keeps a job that is killed from leaving MPICH's shared memory behind.

MPICH 5.0 names a file in /dev/shm after the job and its step, and removes it only at a clean end.
Slurm gives a requeued job the same numbers again. On the same node its ranks would then find the
old messages, and fail as MPI starts.
"""

import re
from contextlib import suppress
from pathlib import Path

_MPICH_FILE = re.compile(rb"/dev/shm/mpich_(?:shm|vci)_\w+$", re.MULTILINE)


def unlink_shared_memory() -> None:
    """Remove the names of the MPICH files that this process has mapped.

    The memory itself lasts until the last rank ends. All ranks must have started MPI before this.
    """
    with suppress(OSError):  # only Linux has these folders
        for name in set(_MPICH_FILE.findall(Path("/proc/self/maps").read_bytes())):
            Path(name.decode()).unlink(missing_ok=True)
