"""The ranks agree on the program, the job and the model before they work.

Each host may have its own installation and its own files. The master sends what can be sent, which
is the job and the text of its tables. Everything else is compared with the master's.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from hpccat._version import __version__
from hpccat.config import identity
from hpccat.config.catalogue import is_code, with_table_text
from hpccat.config.jobs import Job
from hpccat.errors import InputError
from hpccat.models.fingerprint import fingerprint
from hpccat.models.model import Model
from hpccat.numerics.arrays import FloatArray
from hpccat.parallel.messenger import MASTER
from hpccat.parallel.world import World

_PACKAGE = Path(__file__).parent.parent
_MAY_DIFFER = ("quiet", "max_time")  # arguments that do not change a result
# Processors of different kinds round differently, which a fitted table amplifies. This allows for
# that, and is a hundredth of the default tolerance of a map.
_SAME_MODEL = 1e-7


class Checked(Protocol):
    """A job that has been checked, and whose model has been built."""

    @property
    def record(self) -> dict[str, Any]: ...

    @property
    def model(self) -> Model: ...


CheckedJob = TypeVar("CheckedJob", bound=Checked)


class _Description(NamedTuple):
    """The resolved settings of a job, and the fingerprint of a model that a user's code made."""

    record: dict[str, Any]
    fingerprint: FloatArray


def _installation() -> str:
    """The version of hpccat, with a checksum of its source."""
    checksum = 0
    for path in sorted(_PACKAGE.rglob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{__version__} with the checksum {checksum:08x}"


def check_program(world: World, arguments: Mapping[str, Any]) -> None:
    """Refuse ranks that run another installation of hpccat, or another command line."""
    if world.size == 1:
        return
    installation = world.on_each(_installation)
    command = {key: value for key, value in arguments.items() if key not in _MAY_DIFFER}
    masters_installation, masters_command = world.on_master(lambda: (installation, command))

    def compare() -> None:
        master = world.host(MASTER)
        if installation != masters_installation:
            raise InputError(
                f"this host has hpccat {installation}, and {master} has {masters_installation}: "
                "install the same one on all hosts"
            )
        if command != masters_command:
            raise InputError(
                f"this rank has another command line than the master on {master}: "
                "give all ranks the same, or set HPCCAT_ALONE=1 to run each on its own"
            )

    world.on_each(compare)


def send_jobs(world: World, read: Callable[[], list[Job]]) -> list[Job]:
    """The jobs that the master can `read`. Workers get the text of a table in place of its name."""
    jobs = world.on_master(read)
    if world.size == 1:
        return jobs
    sent = world.on_master(lambda: [replace(job, model=with_table_text(job.model)) for job in jobs])
    return jobs if world.is_master else sent


def _describe(job: Checked) -> _Description:
    """The settings fix a model, unless its code reads other files or draws random numbers."""
    return _Description(job.record, fingerprint(job.model) if is_code(job.record) else np.zeros(0))


def _difference(own: _Description, masters: _Description) -> str | None:
    record = own.record
    key = identity.first_difference(record, masters.record)
    if record.get("source_digest") != masters.record.get("source_digest"):
        return f"{record.get('snapshot', record['model'])} has other contents"
    if key == "recipe_digest":
        return f"{record['stellar_evolution']} has other contents"
    if key:
        return f"its setting {key} differs"
    same_shape = own.fingerprint.shape == masters.fingerprint.shape
    if not (same_shape and np.allclose(own.fingerprint, masters.fingerprint, _SAME_MODEL, 0, True)):
        return "its code gives another distribution function or potential"
    return None


def check_jobs(world: World, jobs: Sequence[Checked]) -> None:
    """Refuse ranks that have built other models, or other settings, than the master."""
    if world.size == 1:
        return
    own = world.on_each(lambda: list(map(_describe, jobs)))
    masters = world.on_master(lambda: own)

    def compare() -> None:
        for difference in filter(None, map(_difference, own, masters)):
            raise InputError(
                f"this job is not the same here as on {world.host(MASTER)}, since {difference}: "
                "give every host the same files, or keep them in a shared folder"
            )

    world.on_each(compare)


def build_alike(
    world: World, read: Callable[[], Job], build: Callable[[Job], CheckedJob]
) -> CheckedJob:
    """The job that the master can `read`, as every rank builds it."""
    (job,) = send_jobs(world, lambda: [read()])
    built = world.on_each(lambda: build(job))
    check_jobs(world, [built])
    return built
