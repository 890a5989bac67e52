"""The notice that kernels are being compiled, which a first run spends most of its time on."""

import logging

log = logging.getLogger("hpccat")
_NOTICE = "compiling the kernels, which may take a minute; later runs find them in a cache"
_started = 0


def count() -> int:
    """How many kernels this process has begun to compile, or to wait for."""
    return _started


def announce() -> None:
    global _started
    if _started == 0 and log.hasHandlers():
        log.info(_NOTICE)
    elif _started == 0:  # Python then shows warnings only, without any prefix
        log.warning("hpccat: %s", _NOTICE)
    _started += 1
