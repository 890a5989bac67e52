"""The public interface to a cluster's evolution."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpccat import checks, limits, registry
from hpccat.checks import number, positive, times
from hpccat.errors import InputError, InputWarning, warn
from hpccat.evolution import process
from hpccat.evolution.output import (
    accuracy,
    collapse,
    nucleus_warnings,
    physics_warnings,
    rates,
    snapshot,
)
from hpccat.evolution.output.diagnostics import Diagnostics, half_mass_radius, history_columns
from hpccat.evolution.output.history import History, HistoryRow
from hpccat.evolution.output.rates import Rates
from hpccat.evolution.output.recorder import Recorder
from hpccat.evolution.stepping import stops
from hpccat.evolution.stepping.corrected import CorrectedSetup, TimedCorrection
from hpccat.evolution.stepping.planning import Numerics, check_evolvable, setup_for
from hpccat.evolution.stepping.semi_discrete import SemiDiscrete
from hpccat.evolution.stepping.setup import Setup
from hpccat.evolution.stepping.state import State, crossing
from hpccat.frozen import Frozen
from hpccat.models import units
from hpccat.models.content.imf import IMF
from hpccat.models.content.spectrum import Blend
from hpccat.models.content.stars import COULOMB_FACTOR, IMF_COULOMB_FACTOR, Stars
from hpccat.models.model import Model
from hpccat.models.scaled_orbits import NOT_ORBITS
from hpccat.models.user.galpy_orbit import turning_points
from hpccat.numerics.arrays import FloatArray, shaped, warn_marked
from hpccat.quantities import in_unit
from hpccat.scattering.theory import theory_named
from hpccat.stellar.lives import StellarEvolution
from hpccat.stellar.population import StellarSettings

_SPARE_RISE = 100.0  # the grids resolve so much more than the rise that they were asked for
_LEAST_RISE = 1e4  # all shorter runs share the grids of this one, so they can be extended
_ROUNDING = 1e-12  # of a time
_COULOMB_FACTOR = Blend(COULOMB_FACTOR, IMF_COULOMB_FACTOR)  # the default Lambda / N of a life


def resolved_rise(density_rise: float) -> float:
    """The rise of the central density that the grids resolve, for a run to this one."""
    return _SPARE_RISE * max(density_rise, _LEAST_RISE)


def _eccentric_orbit(pericentre: Any, apocentre: Any, orbit: Any) -> dict[str, Any]:
    """The settings of an orbit that is given by its two radii, or by galpy."""
    if orbit is not None:
        if pericentre is not None or apocentre is not None:
            raise InputError("give either orbit, or pericentre_kpc and apocentre_kpc")
        pericentre, apocentre = turning_points(orbit)
    radii = {"pericentre_kpc": pericentre, "apocentre_kpc": apocentre}
    return {name: in_unit(name, radius, "kpc") for name, radius in radii.items()}


class Evolution(Frozen):
    """A cluster as it relaxes. Call `advance`, look at it, and go on.

    Stops do not alter the steps, so the result is the same however the way is divided. Everything
    is in the cluster's units. The settings are immutable.

    Parameters
    ----------
    cluster : Model
        It may have a core, a cusp or a central mass, but it must not rotate.
    n_stars, coulomb_log : float, optional
        As for `Relaxation`.
    theory : {"full-tensor", "pseudo-isotropic", "isotropic"}
        The first two follow f(Jr, L), and the last f(E).
    density_rise : float
        Where `advance` stops by default. It can be taken a hundred times further. A cusp first
        expands, and its rise is counted from its lowest central density.
    resolution, step : float
        Factors for the number of cells along each axis, and for the time steps.
    escape : {"none", "energy", "apocentre", "delayed"}
        The rule by which stars leave over the Jacobi radius.
    jacobi_radius : float, optional
        At the start: by default the cluster's edge.
    galactic_radius_kpc, circular_speed_kms : float, optional
        In its place, a circular orbit in a flat rotation curve, by default of 220 km/s.
    heating : {"none", "three-body"}
        By binaries. With it or with tides, ln(Lambda) follows N unless `coulomb_log` is given.
    oscillations : {"mean", "resolved"}
        How a heated core's gravothermal oscillations are followed.
    snapshot_times : sequence of float, optional
        By default a snapshot is kept whenever much has changed.
    imf : IMF or str, optional
        A mass function for the cluster, as by `Model.with_imf`.
    stellar_evolution : str or StellarEvolution, optional
        "chernoff-weinberg", a recipe of ssptools such as "cosmic-rapid", or your own.
    metallicity : float, optional
        Z. By itself it switches on "cosmic-rapid".
    neutron_star_retention, black_hole_retention : float, optional
        The shares that their natal kicks leave in the cluster, in place of the recipe's.
    coulomb_factor : float, optional
        Lambda / N, in place of `coulomb_log`.
    processes : dict, optional
        Settings of the physical processes, by their names in a job file.
    feh : float, optional
        [Fe/H], in place of `metallicity`.
    pericentre_kpc, apocentre_kpc : float, optional
        An eccentric orbit, in place of `galactic_radius_kpc`.
    orbit : galpy.orbit.Orbit, optional
        An integrated orbit, which gives those two radii.
    kick_kms, electron_capture_kick_kms : float, optional
        The dispersions of the natal kicks, in the recipes that depend on metallicity.
    capture_radius : float or sequence of float, optional
        The pericentre within which a central mass takes a star: one, or one for each component. In
        physical units the default is the radius of tidal disruption or of capture. In other units,
        or if it is 0, there is no loss cone.
    capture_exponent : float or sequence of float, optional
        That radius goes as the central mass to this power; by default 1/3.
    accreted_share : float or sequence of float, optional
        The share of the captured mass that the central mass gains; by default 1.
    potential : {"live", "fixed"}
        Whether the potential follows the stars and the central mass, or keeps its initial form.
    process_settings
        Any other setting of a process, as a keyword, such as ``escape_constant=2``.

    Examples
    --------
    >>> evolution = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
    >>> evolution
    <Evolution of Plummer by isotropic, at t = 0 t_rh>
    """

    def __init__(
        self,
        cluster: Model,
        n_stars: float | str | None = None,
        theory: str = limits.EVOLUTION_THEORY,
        coulomb_log: float | None = None,
        *,
        density_rise: float = limits.DENSITY_RISE.default,
        resolution: float = limits.RESOLUTION.default,
        step: float = limits.STEP.default,
        escape: str = "none",
        jacobi_radius: float | None = None,
        galactic_radius_kpc: float | None = None,
        circular_speed_kms: float | None = None,
        heating: str = "none",
        oscillations: str = "mean",
        snapshot_times: Iterable[float] | None = None,
        imf: IMF | str | None = None,
        stellar_evolution: str | StellarEvolution | None = None,
        metallicity: float | None = None,
        neutron_star_retention: float | None = None,
        black_hole_retention: float | None = None,
        coulomb_factor: float | None = None,
        processes: Mapping[str, Any] | None = None,
        feh: float | None = None,
        pericentre_kpc: float | None = None,
        apocentre_kpc: float | None = None,
        orbit: Any = None,
        kick_kms: float | None = None,
        electron_capture_kick_kms: float | None = None,
        capture_radius: ArrayLike | None = None,
        capture_exponent: ArrayLike | None = None,
        accreted_share: ArrayLike | None = None,
        potential: str = limits.LIVE,
        **process_settings: Any,
    ) -> None:
        checks.keywords(process_settings, registry.settings_of(registry.PROCESSES))
        if not isinstance(cluster, Model):
            raise InputError(f"cluster must be a model, such as hpccat.Plummer(), not {cluster!r}")
        check_evolvable(cluster)
        cluster = cluster if imf is None else cluster.with_imf(imf)
        self.theory, physics = theory_named(theory, evolving=True)
        settings = {
            "escape": escape,
            "jacobi_radius": cluster.to_value("jacobi_radius", jacobi_radius, units.LENGTH),
            "galactic_radius_kpc": in_unit("galactic_radius_kpc", galactic_radius_kpc, "kpc"),
            "circular_speed_kms": in_unit("circular_speed_kms", circular_speed_kms, "km/s"),
            **_eccentric_orbit(pericentre_kpc, apocentre_kpc, orbit),
            "heating": heating,
            "oscillations": oscillations,
            "capture_radius": cluster.to_value("capture_radius", capture_radius, units.LENGTH),
            "capture_exponent": capture_exponent,
            "accreted_share": accreted_share,
            **(processes or {}),
            **process_settings,
        }
        stellar = StellarSettings(
            cluster,
            stellar_evolution=stellar_evolution,
            metallicity=metallicity,
            feh=feh,
            neutron_star_retention=neutron_star_retention,
            black_hole_retention=black_hole_retention,
            kick_kms=kick_kms,
            electron_capture_kick_kms=electron_capture_kick_kms,
        )
        wanted = process.wanted(settings)
        is_life = bool(stellar.recipe or wanted.keys() - {"captured"})
        is_live = checks.choice("potential", potential, limits.POTENTIALS) == limits.LIVE
        if is_life and not is_live:
            raise InputError(
                "tides, heating and stellar evolution change the potential, so it cannot be fixed"
            )
        default_factor = _COULOMB_FACTOR.for_stars(cluster.sphere.populations) if is_life else None
        stars = cluster.stars(n_stars, coulomb_log, coulomb_factor, default_factor)
        self.n_stars, self.coulomb_log = stars
        self._cautions = cluster.input_warnings(n_stars) + stellar.cautions()
        self.density_rise = limits.DENSITY_RISE.check(density_rise)
        self._limit = resolved_rise(self.density_rise)
        self.cluster = cluster
        ageing = stellar.stars(self.n_stars, self._time_unit)
        self.cluster = cluster = ageing.cluster
        scales = process.Scales(
            mass=cluster.mass,
            length=cluster.scale,
            time=self._time_unit,
            cluster=cluster,
            stars=stars,
            energy_only=physics.energy_only,
            resolution=limits.RESOLUTION.check(resolution),
            is_live=is_live,
            groups=ageing.groups,
        )
        numerics = Numerics(self.theory, limits.STEP.check(step), self._limit)
        self.setup = setup_for(numerics, settings, scales, is_life and coulomb_log is None, ageing)
        self._cautions += nucleus_warnings.at_the_start(cluster, self.setup, "captured" in wanted)
        self._snapshot_times = None
        if snapshot_times is not None:
            due = np.ravel(cluster.to_value("snapshot_times", snapshot_times, units.TIME))
            self._snapshot_times = times("snapshot_times", due)
        self.relaxation_time = cluster.relaxation_time_of(stars)
        self._stop_reason: str | None = None
        self._now: State | None = None
        self._told: set[str] = set()
        for caution in self._cautions:
            warn(caution, InputWarning)

    def __repr__(self) -> str:
        age = self.time / self.relaxation_time if "solver_history" in vars(self) else 0
        kind = type(self.cluster).__name__
        return f"<Evolution of {kind} by {self.theory}, at t = {age:.4g} t_rh>"

    def resumed(
        self,
        setup: Setup,
        solver_history: History,
        kept: list[State],
        now: State | None,
        rate_error: float | None,
    ) -> Self:
        """Return this evolution at a checkpoint, with the snapshots of the states that were `kept`.

        `now` is where it stopped, if that was within a step.

        :meta private:
        """
        other = self._with(setup=setup, solver_history=solver_history, _now=now)
        if setup.has_budgets:  # a life of an earlier release may have had another default
            stars = Stars(setup.n_stars, setup.coulomb_log)
            relaxation_time = self.cluster.relaxation_time_of(stars)
            other = other._with(coulomb_log=stars.coulomb_log, relaxation_time=relaxation_time)
        solver_history.snapshots[:] = [
            other._recorder.snapshot(state, solver_history) for state in kept
        ]
        return other if rate_error is None else other._with(_rate_error=rate_error)

    def corrected(self, corrections: list[TimedCorrection]) -> Self:
        """Return this evolution at its start, with corrections to its friction and diffusion.

        :meta private:
        """
        setup = CorrectedSetup.adding(self.setup, corrections)
        other = self._with(setup=setup, _rate_error=self._rate_error, _now=None, _stop_reason=None)
        return other._with(solver_history=other._recorder.start())

    def unchecked(self) -> Self:
        """Return this evolution without the estimate of the error of its first dF/dt.

        That error is NaN, and the run is quicker.

        :meta private:
        """
        return self._with(_rate_error=math.nan)

    @property
    def _time_unit(self) -> float:
        """The solver's unit, 1 / Gamma."""
        return self.cluster.unit(units.TIME) * self.n_stars / (4 * math.pi * self.coulomb_log)

    @property
    def stop_reason(self) -> str | None:
        """Which limit the last `advance` met."""
        return self._stop_reason

    @cached_property
    def _rate_error(self) -> float:
        return accuracy.first_rate_error(
            self.cluster.sphere, self.setup, self.solver_history.snapshots[0][0]
        )

    @property
    def error(self) -> accuracy.EvolutionError:
        """The estimated error of the initial dF/dt, and the largest energy error and negative mass
        so far.
        """
        return accuracy.EvolutionError.of(self._rate_error, self.history)

    def notes(self) -> list[str]:
        """The ways in which the cluster that evolves may not be the one that its user meant.

        :meta private:
        """
        notes = list(self._cautions)
        sphere = self.cluster.sphere
        if self.setup.physics.energy_only and not sphere.before_growth.isotropic:
            first = self.solver_history.snapshots[0][0]
            notes.append(accuracy.isotropised(sphere, self.setup, first))
        notes += physics_warnings.of_the_centre(self.setup, self.solver_history.rows)
        if self.setup.has_budgets and physics_warnings.misses_the_tide(self.setup, self.history):
            notes.append(physics_warnings.MISSED_TIDE)
        if self.stop_reason == stops.DISSOLVED and not self.time:
            notes.append(physics_warnings.BORN_DISSOLVED)
        return notes

    def check(self) -> None:
        """Warn, once for each cause, if the evolution is unresolved or has changed its cluster.

        :meta private:
        """
        known = self._cautions
        accuracy.warn_once(
            [note for note in self.notes() if note not in known], self.error, self._told
        )

    @property
    def _recorder(self) -> Recorder:
        wanted = self._snapshot_times and [time / self._time_unit for time in self._snapshot_times]
        return Recorder(self.setup, self.cluster, self._time_unit, self.relaxation_time, wanted)

    @cached_property
    def solver_history(self) -> History:
        """The steps and the measurements so far.

        :meta private:
        """
        return self._recorder.start()

    @property
    def state(self) -> State:
        """The present state of the solver.

        :meta private:
        """
        return self._now or self.solver_history.states[-1]

    @property
    def _equations(self) -> SemiDiscrete:
        return self.setup.equations_on(self.state.coarsening)

    @property
    def time(self) -> float:
        """The present time."""
        return self.state.time * self._time_unit

    def rise_of(self, state: State) -> float:
        """Return the factor by which the central density has risen, at one of the latest states.

        :meta private:
        """
        densities = [row["central_density"] for row in self.solver_history.rows]
        density = densities[-1]
        if state is not self.solver_history.states[-1]:
            density = self.setup.equations_on(state.coarsening).central_density(state)
        return density / collapse.reference_density(self.setup, densities)

    def state_at(self, time: float) -> State:
        """Return the state at any time so far, from the polynomial of the step that it lies in.

        :meta private:
        """
        return self.solver_history.state_at(self.setup, time / self._time_unit)

    @property
    def axes(self) -> dict[str, FloatArray]:
        """The radii and actions at which `snapshots` holds its profiles and f."""
        actions = self._recorder.actions * self.cluster.unit(units.ACTION)
        return {"r": self._recorder.radii * self.cluster.scale, "Jr": actions, "L": actions}

    def advance(
        self,
        time: float | None = None,
        density_rise: float | None = None,
        callback: Callable[[Self], Any] | None = None,
    ) -> Self:
        """Go on to whichever limit comes first. `stop_reason` then says which it was.

        Parameters
        ----------
        time : float, optional
            The time to reach, counted from the start.
        density_rise : float, optional
            The factor by which the central density is to rise: by default the evolution's own.
        callback : callable, optional
            It is called with this evolution after each step on the way.

        Examples
        --------
        >>> evolution = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
        >>> evolution.advance(density_rise=2).stop_reason
        'the central density rose by 2'
        """
        end = math.inf
        if time is not None:
            end = (
                positive("time", self.cluster.to_value("time", time, units.TIME)) / self._time_unit
            )
        rise = self.density_rise
        if density_rise is not None:
            rise = number("density_rise", density_rise, 1, self._limit)
        if self.setup.fixed_density and time is None:
            raise InputError("in a fixed potential a cluster has no natural end: give a time")
        first = self.solver_history.rows[0]
        ends = stops.users_limits(rise, self.rise_of, end, self._time_unit)
        ends |= stops.natural_limits(self.setup, half_mass_radius(first), time is not None)

        def excess(state: State) -> float:
            return max(stop(state) for stop in ends.values())

        if self.state.time > end * (1 + _ROUNDING):
            raise InputError(
                f"the cluster is at t = {self.time:g}, "
                f"and cannot go back to {end * self._time_unit:g}"
            )
        if excess(self.state) < 0:
            self._now = self._stop_reason = None
            while excess(self.state) < 0:
                self._recorder.take_step(self.solver_history)
                if callback and excess(self.state) < 0:
                    callback(self)
            states = self.solver_history.states
            self._now = self._equations.between(states, crossing(states, excess))
        self._stop_reason = max(ends, key=lambda reason: ends[reason](self.state))
        self.check()
        return self

    @property
    def history(self) -> dict[str, FloatArray]:
        """One row for each step so far, the present included."""
        rows = self.solver_history.rows
        if self._now:
            diagnostics = Diagnostics(self._equations, self._now)
            rows = [*rows[:-1], self._recorder.row(diagnostics, self.solver_history)]
        return self._recorder.table(rows, history_columns(self.setup))

    @property
    def _earlier_snapshots(self) -> list[tuple[State, HistoryRow]]:
        now = self.state.time * (1 - _ROUNDING)
        return [(state, row) for state, row in self.solver_history.snapshots if state.time < now]

    @property
    def snapshot_states(self) -> list[State]:
        """The states of the `snapshots`.

        :meta private:
        """
        return [*(state for state, _ in self._earlier_snapshots), self.state]

    @property
    def snapshots(self) -> dict[str, FloatArray]:
        """The profiles and f on `axes`: at the start, whenever much has changed, and at present."""
        kept = [*self._earlier_snapshots, self._recorder.snapshot(self.state, self.solver_history)]
        return self._recorder.snapshot_table([row for _, row in kept])

    @property
    def collapse_times(self) -> collapse.Collapses:
        """The times when a core of `black_holes` first collapsed, and when one of `stars` did.

        Each is None if that has not happened. White dwarfs and neutron stars count as stars. In a
        dense cluster a core of `massive_stars` collapses first, before they explode.
        """
        rows = self.solver_history.rows
        if any(own.adds_energy for own in self.setup.equations.processes.values()):
            return collapse.bounces(self.setup, rows).scaled(self.cluster.unit(units.TIME))
        if self.setup.centre.central_mass:  # which heats the cluster, and so prevents a collapse
            return collapse.Collapses()
        time = collapse.extrapolated(self.solver_history, self.rise_of(self.state))
        found = [] if time is None else [(time, rows[-1])]
        return collapse.by_kind(self.setup, found).scaled(self._time_unit)

    @property
    def collapse_time(self) -> float | None:
        """The time when the central density would be infinite; None until it has risen a
        thousandfold.

        With heating, it is the time of the first bounce, whatever the core was made of.
        """
        return self.collapse_times.first

    @property
    def constants(self) -> dict[str, float]:
        """The fitted and chosen constants that are in force, by the names of their settings."""
        constants = dict(self.setup.constants)
        if self.setup.follows_stars:
            constants["coulomb_factor"] = math.exp(self.coulomb_log) / self.n_stars
        return constants

    def model(self) -> Model:
        """The present cluster, to be mapped or sampled.

        Examples
        --------
        >>> evolution = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
        >>> later = evolution.advance(density_rise=2).model()
        >>> print(f"{later.density(0.0) / hpccat.Plummer().density(0.0):.2f}")
        2.00
        """
        cluster = self.cluster
        own = cluster.stars(self.n_stars, self.coulomb_log)
        origin = snapshot.Origin(
            cluster.mass, cluster.scale, cluster.G, cluster.units, own, cluster.content.has_spectrum
        )
        self.check()
        return snapshot.model_of(self.setup, self.state, origin)

    def rate(self, Jr: ArrayLike, L: ArrayLike) -> FloatArray:
        """The present dF/dt as the solver has it, in mass time / length^4.

        Parameters
        ----------
        Jr, L : array_like
            The actions, in length^2 / time.

        Examples
        --------
        >>> evolution = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
        >>> print(f"{evolution.rate(0.1, 0.5):.1e}")
        -6.3e-07
        """
        shape, (Jr, L) = self.cluster.system.flat_actions(Jr, L)
        action = self.cluster.unit(units.ACTION)
        f_rate = Diagnostics(self._equations, self.state).f_rate(Jr / action, L / action)
        rate = 2 * L * f_rate * self.cluster.unit(units.DF) / self._time_unit
        warn_marked(np.isnan(rate), NOT_ORBITS)
        self.check()
        return shaped(rate, shape)

    def rates(self, initial: bool = False) -> Rates:
        """The rates of change of the core, of the mean L and of the anisotropy.

        Parameters
        ----------
        initial : bool
            Whether to give those at t = 0, which are of relaxation alone, in place of the present.

        Examples
        --------
        >>> evolution = hpccat.Evolution(hpccat.Plummer(), theory="isotropic")
        >>> print(f"{evolution.rates().dlnrho0_dt * evolution.relaxation_time:.2f}")
        0.45
        """
        if self.state.time > 0 and not initial:
            found = rates.along(self.setup, self.solver_history.states, self.state.time)
        else:
            found = rates.initial(
                self.cluster.sphere, self.setup, self.solver_history.snapshots[0][0]
            )
        self.check()
        return found.scaled(self.cluster.scale, self._time_unit)
