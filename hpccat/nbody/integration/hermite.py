"""The fourth-order Hermite scheme with block time steps (Makino & Aarseth 1992).

Each star has a step h of its own, which is the interval between snapshots over a power of two. The
stars whose steps end first form a block. All stars are predicted to that time,

    x_p = x + v h + a h^2 / 2 + j h^3 / 6        v_p = v + a h + j h^2 / 2

and the block gets its new acceleration a' and jerk j'. Its stars are then corrected:

    v' = v + (a + a') h / 2 + (j - j') h^2 / 12
    x' = x + (v + v') h / 2 + (a - a') h^2 / 12

The next step follows Aarseth's criterion, with the snap s and the crackle c of the acceleration:

    h^2 = eta (|a| |s| + |j|^2) / (|j| |c| + |s|^2)
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpccat.errors import RunError
from hpccat.nbody.integration import forces
from hpccat.nbody.integration.binaries import StallGuard
from hpccat.nbody.snapshot import Snapshot
from hpccat.numerics.arrays import TINY, FloatArray, IntArray
from hpccat.numerics.jit import inline_kernel, inner_kernel, kernel

# Times are counted in ticks, of which an interval has this many. So the blocks are exact.
_TICKS = 2**60
# The first step is this times eta |a| / |j|. It is short, since the ratio alone can miss an
# encounter, and a step that is too short soon doubles.
_FIRST_STEP = 0.125
_STRIDE_PAIRS = 5 * 10**8  # forces between two returns to Python, which take under a second
_BLOCK_COST = 200  # what else a block costs, in forces, besides one force from each star


class _Stars(NamedTuple):
    """Each star at the start of its present step. The vectors have the shape (3, star)."""

    position: FloatArray
    velocity: FloatArray
    acceleration: FloatArray
    jerk: FloatArray
    start: IntArray  # in ticks
    end: IntArray
    steps_taken: IntArray


class _Scheme(NamedTuple):
    tick: float  # in units of time
    longest: int  # the longest step, in ticks
    eta: float
    softening: float


class _Scratch(NamedTuple):
    sources: forces.Sources  # all the stars, predicted to the block's time
    block: IntArray
    new_forces: FloatArray  # a' and j', in a row for each star of the block


@inner_kernel
def _predict(stars: _Stars, now: int, tick: float, sources: forces.Sources) -> None:
    for axis in range(3):
        x = stars.position[axis]
        v = stars.velocity[axis]
        a = stars.acceleration[axis]
        j = stars.jerk[axis]
        rounded = sources[forces.POSITION + axis]
        remainder = sources[forces.REMAINDER + axis]
        velocity = sources[forces.VELOCITY + axis]
        for i in range(len(x)):
            h = (now - stars.start[i]) * tick
            position = x[i] + h * (v[i] + h / 2 * (a[i] + h * (1 / 3) * j[i]))
            single = np.float32(position)
            rounded[i] = single
            remainder[i] = position - single
            velocity[i] = v[i] + h * (a[i] + h / 2 * j[i])


@inner_kernel
def _correct(stars: _Stars, i: int, h: float, new_forces: FloatArray) -> float:
    """Move one star to the end of its step, and return Aarseth's h^2 / eta there."""
    a2 = j2 = snap2 = crackle2 = 0.0
    for axis in range(3):
        v = stars.velocity[axis, i]
        a = stars.acceleration[axis, i]
        j = stars.jerk[axis, i]
        new_a = new_forces[axis]
        new_j = new_forces[3 + axis]
        new_v = v + (a + new_a) * h / 2 + (j - new_j) * h * h / 12
        stars.position[axis, i] += (v + new_v) * h / 2 + (a - new_a) * h * h / 12
        stars.velocity[axis, i] = new_v
        stars.acceleration[axis, i] = new_a
        stars.jerk[axis, i] = new_j

        # The derivatives, at the end, of the cubic that has a and j at both ends.
        crackle = (12 * (a - new_a) + 6 * h * (j + new_j)) / h**3
        snap = (6 * (a - new_a) + h * (2 * j + 4 * new_j)) / h**2
        a2 += new_a**2
        j2 += new_j**2
        snap2 += snap**2
        crackle2 += crackle**2
    return (math.sqrt(a2 * snap2) + j2) / (math.sqrt(j2 * crackle2) + snap2 + TINY)


@inline_kernel
def _block_step(wanted: float, longest: int, now: int) -> int:
    """Return the longest power of two that is within both limits, and that divides `now`."""
    step = longest
    while step > 1 and (step > wanted or now & (step - 1)):
        step //= 2
    return step


@kernel
def _start(stars: _Stars, scheme: _Scheme, scratch: _Scratch) -> None:
    """Give every star its forces and its first step, at the start of an interval."""
    count = len(stars.start)
    for i in range(count):
        scratch.block[i] = i
    _predict(stars, 0, scheme.tick, scratch.sources)
    forces.evaluate(scratch.sources, scratch.block, scheme.softening, scratch.new_forces)
    for i in range(count):
        a2 = j2 = 0.0
        for axis in range(3):
            stars.acceleration[axis, i] = scratch.new_forces[i, axis]
            stars.jerk[axis, i] = scratch.new_forces[i, 3 + axis]
            a2 += stars.acceleration[axis, i] ** 2
            j2 += stars.jerk[axis, i] ** 2
        wanted = _FIRST_STEP * scheme.eta * math.sqrt(a2 / (j2 + TINY))
        stars.end[i] = _block_step(wanted / scheme.tick, scheme.longest, 0)


@inner_kernel
def _next_block(end: IntArray, block: IntArray) -> tuple[int, int]:
    """Put the stars whose steps end first into `block`, and return that time and their number."""
    now = _TICKS
    for i in range(len(end)):
        now = min(now, end[i])
    size = 0
    for i in range(len(end)):
        if end[i] == now:
            block[size] = i
            size += 1
    return now, size


@kernel
def _stride(stars: _Stars, scheme: _Scheme, scratch: _Scratch) -> int:
    """Advance by about `_STRIDE_PAIRS` forces, or to the end of the interval. Return the time."""
    pairs = now = 0
    while pairs < _STRIDE_PAIRS and now < _TICKS:
        now, size = _next_block(stars.end, scratch.block)
        block = scratch.block[:size]
        _predict(stars, now, scheme.tick, scratch.sources)
        forces.evaluate(scratch.sources, block, scheme.softening, scratch.new_forces)
        for row, i in enumerate(block):
            step = now - stars.start[i]
            criterion = _correct(stars, i, step * scheme.tick, scratch.new_forces[row])
            wanted = math.sqrt(scheme.eta * criterion) / scheme.tick
            stars.start[i] = now
            stars.end[i] = now + _block_step(wanted, min(2 * step, scheme.longest), now)
            stars.steps_taken[i] += 1
        pairs += (size + 1) * len(stars.end) + _BLOCK_COST
    return now


class Hermite:
    """An integrator that advances the arrays of a `snapshot` in place, by one `interval` at a time.

    No step is longer than `time_step`. Each interval starts afresh from the positions and the
    velocities, so a run that is resumed from a snapshot is bit-identical.
    """

    def __init__(
        self, snapshot: Snapshot, interval: float, softening: float, time_step: float, eta: float
    ) -> None:
        self.snapshot = snapshot
        count = len(snapshot)
        halvings = max(math.ceil(math.log2(interval / time_step)), 0)
        self._scheme = _Scheme(interval / _TICKS, _TICKS >> halvings, eta, softening)
        self._scratch = _Scratch(
            sources=forces.new_sources(snapshot.mass),
            block=np.empty(count, np.int64),
            new_forces=np.empty((count, 6)),
        )
        self.steps_taken = np.zeros(count, np.int64)  # by each star
        self._guard = StallGuard(self.steps_taken)
        self._start_time = snapshot.time

    def _predicted(self, now: int) -> Snapshot:
        """Return all the stars at the time of the last block."""
        sources = self._scratch.sources[:, : len(self.snapshot)].astype(float)
        rounded, remainder, velocity = sources[: forces.MASS].reshape(3, 3, -1)
        time = self._start_time + now * self._scheme.tick
        position = (rounded + remainder).T
        return Snapshot(time, self.snapshot.name, self.snapshot.mass, position, velocity.T)

    def advance(self) -> Iterator[float]:
        """Advance by one interval. Before each stride, yield the share of it that is done."""
        count = len(self.snapshot)
        stars = _Stars(
            position=self.snapshot.position.T.copy(),
            velocity=self.snapshot.velocity.T.copy(),
            acceleration=np.zeros((3, count)),
            jerk=np.zeros((3, count)),
            start=np.zeros(count, np.int64),
            end=np.zeros(count, np.int64),
            steps_taken=self.steps_taken,
        )
        _start(stars, self._scheme, self._scratch)
        now = 0
        while now < _TICKS:
            yield now / _TICKS
            now = _stride(stars, self._scheme, self._scratch)
            if not np.isfinite(stars.velocity).all():
                raise RunError("the forces between the stars are not numbers")
            if self._guard.is_stalled(self.steps_taken):
                raise RunError(self._guard.message(self._predicted(now), self._scheme.softening))
        self.snapshot.position[:] = stars.position.T
        self.snapshot.velocity[:] = stars.velocity.T
        self._start_time += _TICKS * self._scheme.tick
