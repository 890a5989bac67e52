"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time

log = logging.getLogger("hpccat")
_LOG_EVERY = 10.0  # seconds, at first; the gaps grow with the time spent


class Progress:
    def __init__(self, label: str, total: int, done: int = 0, unit: str = "tiles", quiet: bool = False) -> None:
        """If `quiet`, it has no bar and no closing line, and speaks only when the work takes long."""
        self._quiet = quiet
        self.label, self.total, self.done, self.unit = label, total, done, unit
        self._started = self._logged = time.monotonic()
        self._at_start, self._bar = done, None
        if not quiet and log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=label, total=total, initial=done, unit=f" {unit}", leave=False)

    def advance(self, amount: int = 1) -> None:
        self.done += amount
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(amount)
        elif (
            now - self._logged > max(_LOG_EVERY, (now - self._started) / 20) and self._at_start < self.done < self.total
        ):
            left = (now - self._started) * (self.total - self.done) / (self.done - self._at_start)
            log.info("%s: %d of %d %s, about %.0f s left", self.label, self.done, self.total, self.unit, left)
            self._logged = now

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        elapsed = time.monotonic() - self._started
        if not self._quiet:
            log.info("%s: %d of %d %s done, in %.2f s", self.label, self.done, self.total, self.unit, elapsed)
