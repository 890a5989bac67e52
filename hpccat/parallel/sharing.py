"""Whether the ranks see the same file, or the same folder, under one name.

A name proves nothing, since each host may have its own disk. So the master leaves a random token,
and every worker looks for it.
"""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from hpccat.errors import InputError
from hpccat.files.atomic import await_visible, reason
from hpccat.parallel.world import World

_TOKEN_BYTES = 16
_PATIENCE = 2.0  # seconds; a host that mounts through FUSE remembers a file's size for one
_POLL = 0.05


def _append_token(path: Path, for_other_hosts: bool) -> tuple[int, bytes]:
    """The file's size, and the token that now follows. HDF5 ignores what lies beyond its data."""
    size = path.stat().st_size
    token = secrets.token_bytes(_TOKEN_BYTES)
    with suppress(OSError), path.open("ab") as stream:  # on a full disk, no rank will find it
        stream.write(token)
        stream.flush()
        if for_other_hosts:
            os.fsync(stream.fileno())
    return size, token


def _finds_token(path: Path, size: int, token: bytes) -> bool:
    await_visible(path)
    give_up = time.monotonic() + _PATIENCE
    with suppress(OSError):
        while time.monotonic() < give_up:
            with path.open("rb") as stream:
                stream.seek(size)
                if stream.read(len(token)) == token:
                    return True
            time.sleep(_POLL)
    return False


def host_without(world: World, path: Path) -> str | None:
    """The first host that does not see the master's own HDF5 file at `path`, if there is one.

    The token is in the file itself, since a host may still remember an older file of that name. The
    master must hold the file's lock.
    """
    size, token = world.on_master(lambda: _append_token(path, world.spans_hosts))
    found = world.on_each(lambda: _finds_token(path, size, token))
    world.on_master(lambda: os.truncate(path, size))
    return world.first(None if found else world.host(world.rank))


def require_shared(world: World, folder: Path, why: str) -> None:
    """Refuse a folder that some rank does not share with the master."""
    if world.size == 1:
        return

    def leave_token() -> Path:
        marker = folder / f".hpccat-{secrets.token_hex(_TOKEN_BYTES)}"
        try:
            marker.touch()
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {reason(error)}") from None
        return marker

    def look_for_token() -> None:
        await_visible(marker)
        if not marker.exists():
            raise InputError(
                f"the folder {folder} is not shared with {world.host(0)}; {why}, "
                "so choose an output on a file system that all hosts share"
            )

    marker = world.on_master(leave_token)
    try:
        world.on_each(look_for_token)
    finally:
        if world.is_master:
            marker.unlink(missing_ok=True)
