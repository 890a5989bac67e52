"""A cluster's components together, in the user's units: what maps and `Relaxation` are built on.

Each component has an `Engine`, whose rates are multiplied by Gamma = 4 pi ln(Lambda) / N.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hpccat import limits
from hpccat.errors import InputError
from hpccat.frozen import Frozen
from hpccat.kinetics import accuracy, box, patches, schema
from hpccat.kinetics.batches import Batches
from hpccat.kinetics.divergence import Terms, combine
from hpccat.kinetics.engine import Averaging, Engine, terms_of_each
from hpccat.kinetics.inclined import InclinedTerms
from hpccat.kinetics.odd_patches import BoxPatch, GridPatches, OddPatches
from hpccat.kinetics.spin import Spin
from hpccat.kinetics.spinning import Spinning
from hpccat.kinetics.totals import IntegratedRates
from hpccat.models import units
from hpccat.models.model import Model
from hpccat.models.rotating import Rotating
from hpccat.numerics.arrays import BATCH, FloatArray, batches
from hpccat.parts import Divisible

_ROUGH_TOLERANCE = box.GOAL / 5
_REFINEMENT = 1.3  # leaves a fifth of the error of a quintic spline


class Prepared(NamedTuple):
    """A function, and the `work` behind it that ranks can share before it is called."""

    function: Callable[..., Any]
    work: tuple[Divisible, ...] = ()

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


class Mixture(Frozen):
    """Its methods are not for users, and take flat arrays."""

    def __init__(
        self, cluster: Model, engines: list[Engine], gamma: float, followed: slice
    ) -> None:
        """The `engines` are those of the `followed` populations."""
        self.cluster = cluster
        self._engines = engines
        self._gamma = gamma
        self._followed = followed
        self._spin = self._spin_of(engines)
        self._odd_patches: OddPatches | None = None

    def _spin_of(self, engines: list[Engine]) -> Spin | None:
        cluster = self.cluster
        if not isinstance(cluster, Rotating):
            return None
        return Spin(cluster, engines, cluster.alphas[self._followed])

    @property
    def spinning(self) -> Spinning:
        """:meta private:"""
        if self._spin is None:
            raise InputError(
                "this needs a rotating cluster; for one at rest, use Rotating(cluster, alpha=0)"
            )
        return Spinning(self._spin, self.cluster, self._gamma, self._odd_patches)

    @property
    def resonates(self) -> bool:
        """:meta private:"""
        return self._engines[0].theory.resonates

    @property
    def shares(self) -> list[float]:
        """Each followed component's fraction of their total mass.

        :meta private:
        """
        fractions = [engine.population.fraction for engine in self._engines]
        return [fraction / sum(fractions) for fraction in fractions]

    def _size(self, quantity: schema.Quantity) -> float:
        return self.cluster.unit(quantity.dimension) * (self._gamma if quantity.is_rate else 1)

    def _sizes_of_terms(self) -> FloatArray:
        """The factors that bring each field of `Terms` into the user's units."""
        return np.array([self._size(schema.TERMS.quantities[name]) for name in Terms._fields])

    def _with_method(self, **changes: Any) -> Self:
        background = self._engines[0].background
        method = background.method._replace(**changes)
        if method == background.method:
            return self
        changed = replace(background, method=method)
        engines = [replace(own, background=changed) for own in self._engines]
        return self._with(_engines=engines, _spin=self._spin_of(engines))

    def refined(self) -> Self:
        """The same calculation by the multipole method, with every size 1.3 times as large.

        :meta private:
        """
        return self._with_method(name=limits.MULTIPOLE, refinement=_REFINEMENT)

    def component_terms(self, Jr: FloatArray, L: FloatArray, friction: bool = True) -> list[Terms]:
        """What the first stage of a map stores for each component; with rotation, projected.

        :meta private:
        """
        if self._spin:
            return self.spinning.projected(Jr, L, friction)
        self._prepare(Jr, L)
        return self._terms_from(lambda engine, orbits: engine.averages(orbits, friction), Jr, L)

    def _prepare(self, Jr: FloatArray, L: FloatArray) -> None:
        """Work that is cheaper for all orbits together than in batches."""

    def _terms_from(
        self, averages: Averaging, Jr: FloatArray, L: FloatArray, at_once: int = BATCH
    ) -> list[Terms]:
        Jr = Jr / self.cluster.unit(units.ACTION)
        L = L / self.cluster.unit(units.ACTION)
        sizes = self._sizes_of_terms()[:, None]
        out = np.empty((len(self._engines), len(sizes), len(Jr)))
        for part in batches(len(Jr), at_once):
            out[..., part] = sizes * terms_of_each(self._engines, Jr[part], L[part], averages)
        return [Terms(*rows) for rows in out]

    def _layered(self, parts: list[Terms]) -> list[Terms]:
        return parts if len(parts) == 1 else [combine(parts, self.shares), *parts]

    def layers(self, Jr: FloatArray, L: FloatArray) -> list[Terms]:
        """The terms of all the stars, and then those of each component if there are several.

        :meta private:
        """
        return self._layered(self.component_terms(Jr, L))

    def on_grid(self, Jr: FloatArray, L: FloatArray, rows: range | None = None) -> Prepared:
        """The function that gives the flat `layers` on some rows and columns of this grid.

        Their axes are (layer, field of `Terms`, node). On a large grid they are interpolated, in a
        way that depends on the whole grid alone. If given, `rows` are all that will be asked for.

        :meta private:
        """

        def exact(rows: slice, columns: slice) -> FloatArray:
            return np.array(self.layers(*patches.flat_grid(Jr[rows], L[columns])))

        is_smooth = not (self._engines[0].background.is_direct or self.resonates)
        if not is_smooth or Jr.size * L.size < patches.LEAST_NODES:
            return Prepared(exact)
        action = self.cluster.unit(units.ACTION)
        wanted = slice(rows.start, rows.stop) if rows else slice(0, len(Jr))
        quilt = patches.Quilt(self._engines, Jr / action, L / action, wanted)

        def interpolated(rows: slice, columns: slice) -> FloatArray:
            components = quilt.terms(rows, columns, self._sizes_of_terms())
            if len(components) == 1:  # which saves a copy
                return components
            return np.array(self._layered([Terms(*own) for own in components]))

        return Prepared(interpolated, (quilt,))

    def on_inclined_grid(self, Jr: FloatArray, L: FloatArray, mu: FloatArray) -> Prepared:
        """The same for a rotating cluster's `planes`, at all of these cosines.

        :meta private:
        """
        action = self.cluster.unit(units.ACTION)
        spinning = self.spinning.patched(GridPatches, mu, Jr / action, L / action)

        def planes(rows: slice, columns: slice) -> FloatArray:
            return spinning.planes(*patches.flat_grid(Jr[rows], L[columns]), mu)

        return Prepared(planes, spinning.work)

    def _unitless(self) -> Self:
        return self._with(cluster=self.cluster.rescaled(1, 1, 1), _gamma=1.0)

    def _in_units(self, rates: IntegratedRates) -> IntegratedRates:
        sizes = {name: self._size(quantity) for name, quantity in schema.INTEGRALS.items()}
        return IntegratedRates(**{name: getattr(rates, name) * sizes[name] for name in sizes})

    def for_integrals(self, finer: Self) -> tuple[Self, Self]:
        """The calculation for integrals over many orbits, and the finer one. `direct` is too slow.

        :meta private:
        """
        own = self._with_method(name=limits.MULTIPOLE)
        # At full tolerance, a cusp's many radii would take much memory, and rotation much time.
        if self.cluster.sphere.cusped or self._spin:
            tolerance = max(self._engines[0].background.method.tolerance, _ROUGH_TOLERANCE)
            finer = finer._with_method(tolerance=tolerance, refinement=1.0)
            own = own._with_method(tolerance=tolerance, refinement=1 / _REFINEMENT)
        return own, finer

    def box_integrator(self, ends: box.Box, finer: Self) -> Prepared:
        """The function, without arguments, that gives the `box_integrals`.

        This calculation and the `finer` one are those of `for_integrals`.

        :meta private:
        """
        scaled = box.Box(*(end / self.cluster.unit(units.ACTION) for end in ends))
        finer = finer._unitless()
        coarsest: box.Evaluate = self._unitless().layers
        work: tuple[Divisible, ...] = ()
        if self._spin:  # whose orbits are dear
            coarsest = shared = Batches(coarsest, box.coarsest_nodes(self.cluster.sphere, scaled))
            spinning = finer.spinning.patched(BoxPatch, np.empty(0), scaled)
            finer = finer._with(_odd_patches=spinning.patches)
            work = *spinning.work, shared

        def integrals() -> list[box.Integrals]:
            found = box.integrate(self.cluster.sphere, scaled, coarsest, finer.layers)
            return [box.Integrals(*map(self._in_units, layer)) for layer in found]

        return Prepared(integrals, work)

    def box_integrals(self, ends: box.Box, finer: Self) -> list[box.Integrals]:
        """The converged integrals of each of the `layers` over a box. `finer` is from `refined`.

        :meta private:
        """
        own, finer = self.for_integrals(finer)
        return own.box_integrator(ends, finer)()

    def _typical(self) -> Terms | None:
        """If the cluster has an edge: an orbit against which empty ones' errors are measured."""
        cluster = self.cluster
        if cluster.tidal_radius == math.inf:
            return None
        circular = np.sqrt([cluster.G * cluster.mass / 2 * cluster.half_mass_radius])
        return self.layers(circular / 4, circular / 2)[0]

    def errors_against(
        self, terms: Terms, finer: Terms, Jr: FloatArray, L: FloatArray
    ) -> accuracy.ErrorEstimate:
        """The relative errors of `terms`.

        :meta private:
        """
        return accuracy.compare(terms, finer, Jr + L, self._typical())

    def inclined_errors(
        self, terms: InclinedTerms, finer: InclinedTerms, Jr: FloatArray, L: FloatArray
    ) -> accuracy.ErrorEstimate:
        """The same with the third axis.

        :meta private:
        """
        return accuracy.of_inclined(terms, finer, Jr, L, self._typical())
