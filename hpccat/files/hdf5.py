"""What all of hpccat's HDF5 files share: a header, and checks with messages that name the fault."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from hpccat._version import __version__
from hpccat.errors import InputError
from hpccat.files.atomic import PathLike, reason, replacing

FORMAT_VERSION = 1
_HEADROOM = 2**18  # bytes for HDF5's own structures


def write_header(file: Any, kind: str, job: dict[str, Any]) -> None:
    """The job is stored whole, as JSON, and its plain settings once more as attributes of their own."""
    file.attrs.update(format_version=FORMAT_VERSION, hpccat_version=__version__, kind=kind, job=json.dumps(job))
    for key, value in job.items():
        if isinstance(value, int | float | str) and key != "table_text":
            file.attrs[key] = value.encode(errors="replace").decode() if isinstance(value, str) else value


def describe(dataset: Any, units: str, long_name: str) -> Any:
    dataset.attrs.update(units=units, long_name=long_name)
    return dataset


def preallocate(file: Any, name: str, shape: tuple[int, ...]) -> Any:
    """A contiguous dataset that is filled with NaN now, so that writing to it never changes the file's structure."""
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, "f8", dcpl=early, fillvalue=math.nan)


def check_size(*datasets: Any) -> None:
    """Refuse, before allocating, a dataset that claims more than the file holds."""
    for dataset in datasets:
        held = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        if dataset.nbytes > held * (1000 if dataset.compression else 1):
            raise InputError(
                f"{dataset.file.filename}: {dataset.name} claims {dataset.size} values, which it does not hold"
            )


def stored(dataset: Any) -> Any:
    """A whole dataset of a file that may come from anywhere."""
    check_size(dataset)
    return dataset[()]


@contextmanager
def creating(path: PathLike, size: int, overwrite: bool = True, locked: bool = False) -> Iterator[Any]:
    """A new file of about `size` bytes of data, which appears whole or not at all."""
    with replacing(path, overwrite, locked) as draft:
        # Ask for the space first: HDF5 does not recover from a full disk.
        with draft.open("wb") as stream:
            space = os.statvfs(draft)
            if space.f_blocks and space.f_bavail * space.f_frsize < size + _HEADROOM:
                free = space.f_bavail * space.f_frsize
                raise OSError(
                    f"no space left on the disk ({math.ceil(size / 1e6)} MB needed, {free / 1e6:.1f} MB free)"
                )
            stream.truncate(size + _HEADROOM)
        with h5py.File(draft, "w", locking=False) as file:
            yield file


@contextmanager
def reading(path: PathLike) -> Iterator[Any]:
    """Any HDF5 file, even one that a job is writing. Damage met while reading it is reported by name."""
    try:
        with Path(path).open("rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    try:
        with open_shared(path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError, AttributeError, OverflowError) as error:
        if "truncated file" in str(error):
            raise InputError(f"{path} is truncated: it is shorter than its header says") from None
        if "signature not found" in str(error):
            raise InputError(f"{path} is not an HDF5 file") from None
        raise InputError(f"{path} is damaged or incomplete: {' '.join(str(error).split())[:120]}") from None


def open_shared(path: PathLike, mode: str) -> Any:
    """Open without HDF5's own lock, which MPI-IO ignores and which would keep `info` from a running job's file."""
    try:
        return h5py.File(path, mode, locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
        return h5py.File(path, mode)  # the caller has it open already, with the lock


def read_header(file: Any, path: PathLike, kind: str | None = None) -> tuple[str, dict[str, Any]]:
    """The file's kind and job."""
    if not {"format_version", "kind", "job"} <= set(file.attrs):
        raise InputError(f"{path} is an HDF5 file, but not one of hpccat's results")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}; this hpccat reads up to {FORMAT_VERSION}: upgrade it"
        )
    found = str(file.attrs["kind"])
    if kind not in (None, found):
        raise InputError(f"{path} holds a result of the kind {found!r}, not {kind!r}")
    return found, json.loads(file.attrs["job"])


def holds_job(path: Path, kind: str, job: dict[str, Any], force: bool) -> bool:
    """Whether `path` exists and is this job's, to be resumed. Anything else there is refused, unless `force`."""
    if force or not path.exists():
        return False
    try:
        with reading(path) as file:
            stored = read_header(file, path, kind)[1]
    except InputError as error:
        raise InputError(f"{error}; choose another output, or overwrite it with --force") from None
    for key in job | stored:
        if not _agree(job.get(key), stored.get(key)):
            change = f"{key} = {str(stored.get(key))[:40]}, not {str(job.get(key))[:40]}"
            raise InputError(
                f"{path} holds another job ({change}); choose another output, or overwrite it with --force"
            )
    return True


def _agree(a: Any, b: Any) -> bool:
    """Equal, but for the last digits of derived numbers, which may differ between machines."""
    return math.isclose(a, b, rel_tol=1e-13) if isinstance(a, float) and isinstance(b, float) else bool(a == b)
