"""REBOUND's leapfrog, with one step for all the stars."""

from collections.abc import Iterator

from hpccat.nbody.snapshot import Snapshot

_STRIDE_PAIRS = 10**7  # forces between two returns to the caller, which take under a second


class Leapfrog:
    """An integrator that advances the arrays of a `snapshot` in place, by one `interval` at a time.

    The `time_step` must divide the interval. The whole state is the snapshot, so a run that is
    resumed from one is bit-identical.
    """

    def __init__(
        self, snapshot: Snapshot, interval: float, softening: float, time_step: float
    ) -> None:
        import rebound

        self.snapshot = snapshot
        self._steps = round(interval / time_step)
        self._simulation = simulation = rebound.Simulation()
        simulation.integrator = "leapfrog"
        simulation.softening = softening
        simulation.dt = time_step
        stars = zip(snapshot.mass, snapshot.position, snapshot.velocity, strict=True)
        for mass, (x, y, z), (vx, vy, vz) in stars:
            simulation.add(m=mass, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)

    def advance(self) -> Iterator[float]:
        """Advance by one interval. Before each stride, yield the share of it that is done."""
        stride = 1 + _STRIDE_PAIRS // len(self.snapshot) ** 2
        for done in range(0, self._steps, stride):
            yield done / self._steps
            self._simulation.steps(min(stride, self._steps - done))
        self._simulation.serialize_particle_data(
            xyz=self.snapshot.position, vxvyvz=self.snapshot.velocity
        )
