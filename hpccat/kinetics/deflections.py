"""The part of `Relaxation` that needs no actions: local deflections, and those of E and L."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpccat.checks import whole
from hpccat.errors import InputError
from hpccat.kinetics import named
from hpccat.kinetics.engine import Engine
from hpccat.kinetics.mixture import Mixture
from hpccat.kinetics.named import EnergyCoefficients, VelocityCoefficients
from hpccat.models import units
from hpccat.models.orbiting import NOT_ORBITS
from hpccat.numerics.arrays import FloatArray, flatten, shaped, warn_marked
from hpccat.orbits.orbits import Orbits
from hpccat.scattering import landau
from hpccat.scattering.coefficients import Local

_LARGEST = 1e20  # of a radius or a speed, with G = M = b = 1
Named = TypeVar("Named", Local, VelocityCoefficients, EnergyCoefficients)


class Deflections(Mixture):
    """Arguments broadcast, and results are in the cluster's units."""

    def _check_at_rest(self) -> None:
        if self.cluster.rotates:
            raise InputError(
                "in a rotating cluster this depends on the orientation: "
                "use action_coefficients(Jr, L, cosI), or the model at rest"
            )

    def _mean(self, parts: list[Any]) -> FloatArray:
        pairs = zip(self.shares, parts, strict=True)
        return np.sum([share * np.array(part) for share, part in pairs], axis=0)

    def _named(self, kind: type[Named], rows: Any, shape: tuple[int, ...]) -> Named:
        sizes = [self._gamma * self.cluster.unit(named.DIMENSIONS[name]) for name in kind._fields]
        return kind(*(shaped(size * row, shape) for size, row in zip(sizes, rows, strict=True)))

    def _local(
        self, kind: type[Named], compute: Callable[..., Any], point: tuple[ArrayLike, ...]
    ) -> Named:
        """`compute(engine, r, vr, vt)` gives the fields of `kind` for the user's (r, vr, vt)."""
        self._check_at_rest()
        if self.resonates:
            raise InputError(
                "resonances belong to whole orbits, so this theory has no local deflections: "
                'use theory = "full-tensor"'
            )
        cluster = self.cluster
        shape, (r, vr, vt) = flatten(
            cluster.plain("r", point[0], units.LENGTH),
            cluster.plain("vr", point[1], units.SPEED),
            cluster.plain("vt", point[2], units.SPEED),
        )
        r = r / cluster.scale
        vr = vr / cluster.unit(units.SPEED)
        vt = vt / cluster.unit(units.SPEED)
        good = r > 0 if cluster.sphere.cusped else r >= 0
        good &= (r < _LARGEST) & (vt >= 0) & (np.hypot(vr, vt) < _LARGEST)
        warn_marked(~good, "points are impossible, or at the very centre of a cusp")
        parts = [compute(engine, r[good], vr[good], vt[good]) for engine in self._engines]
        rows = np.full((len(kind._fields), len(r)), np.nan)
        rows[:, good] = self._mean(parts)
        return self._named(kind, rows, shape)

    def velocity_tensor(self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike) -> Local:
        """The local drift A, in speed / time, and diffusion tensor B, in speed^2 / time.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.velocity_tensor(1.0, 0.3, 0.4).B_rr:.2e}")
        5.49e-05
        """
        return self._local(Local, Engine.local, (r, vr, vt))

    def velocity_coefficients(
        self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike
    ) -> VelocityCoefficients:
        """The local deflections per unit time. At v = 0 they refer to the radial direction.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.velocity_coefficients(1.0, 0.3, 0.4).dv_par:.2e}")
        -1.38e-04
        """

        def along(engine: Engine, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Any:
            return engine.local(r, vr, vt).along(vr, vt)

        return self._local(VelocityCoefficients, along, (r, vr, vt))

    def landau_coefficients(
        self, r: ArrayLike, vr: ArrayLike, vt: ArrayLike, n_k: int = 32
    ) -> VelocityCoefficients:
        """A cross-check of `velocity_coefficients`: the paper's four-dimensional Landau form.

        It always uses the anisotropic background, as `tep2022` and `full-tensor` do.

        Parameters
        ----------
        r, vr, vt : array_like
            The radius, and the radial and tangential speeds.
        n_k : int
            The midpoints along each of the four axes.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.landau_coefficients(1.0, 0.3, 0.4).dv_par:.1e}")
        -1.4e-04
        """
        nodes = whole("n_k", n_k, 2, 400)

        def deflections(engine: Engine, r: FloatArray, vr: FloatArray, vt: FloatArray) -> Any:
            return landau.deflections(engine.sphere, engine.test_mass, r, vr, vt, nodes)

        return self._local(VelocityCoefficients, deflections, (r, vr, vt))

    def energy_coefficients(self, E: ArrayLike, L: ArrayLike) -> EnergyCoefficients:
        """Orbit averages of the changes of E and L per unit time, and of their products.

        Parameters
        ----------
        E, L : array_like
            The energy and the angular momentum, per unit of mass.

        Examples
        --------
        >>> relaxation = hpccat.Relaxation(hpccat.Plummer(q=-6))
        >>> print(f"{relaxation.energy_coefficients(-0.5, 0.4).D_EE:.2e}")
        1.22e-05
        """
        self._check_at_rest()
        shape, (E, L) = self.cluster.flat_energies(E, L)
        E = E / self.cluster.unit(units.ENERGY)
        L = L / self.cluster.unit(units.ACTION)
        Jr = Orbits.from_energies(self.cluster.sphere.potential, E, L).Jr
        orbits = self._engines[0].background.orbits(Jr, L)
        warn_marked(~orbits.valid, NOT_ORBITS)
        parts = []
        for engine in self._engines:
            D = engine.at_edges(engine.averages(orbits, friction=False), orbits, Jr, L)
            parts.append([getattr(D, name) for name in EnergyCoefficients._fields])
        return self._named(EnergyCoefficients, self._mean(parts), shape)
