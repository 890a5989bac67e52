"""A distribution function known only through its values, with derivatives by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpccat.errors import InputError
from hpccat.models.sphere import Distribution, Jet
from hpccat.numerics.arrays import FloatArray, as_floats

_STEP = 0.003
_OFFSETS = np.arange(5.0) - np.array([[2], [0]])  # a centred and a forward stencil
_WEIGHTS = np.linalg.inv(_OFFSETS[:, :, None] ** np.arange(5))[:, :3] * np.array([1, 1, 2])[:, None]


def vectorised(function: Callable[..., Any]) -> Callable[..., FloatArray]:
    """A user's function as one of flat arrays, whether it was written for arrays or for single numbers."""

    def call(*arguments: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            try:
                values = as_floats("the value of your function", function(*arguments))
            except InputError:
                raise
            except (TypeError, ValueError):
                values = np.vectorize(function, otypes=[float])(*arguments)
        return np.broadcast_to(values, arguments[0].shape)

    return call


class Differenced(Distribution):
    """A distribution function whose `jet` comes from a 5 x 5 stencil in E and L^2."""

    def unchecked(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        """f at points that may lie just beyond the circular orbits."""
        return self(depth, height, L2)

    def jet(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> Jet:
        inside, f = depth > 0, self(depth, height, L2)
        height = np.maximum(height, self.least_height * 100 * (depth + height))
        room = np.minimum(np.where(inside, depth, 1.0), height)
        dE, dS = _STEP * room, _STEP * (L2 if self.axis_beta else np.maximum(L2, 0.01 * room))
        forward = (2 * dS > L2).astype(int)
        shift, S = dE[:, None, None] * _OFFSETS[0][:, None], L2[:, None] + dS[:, None] * _OFFSETS[forward]
        grid = self.unchecked(depth[:, None, None] - shift, height[:, None, None] + shift, S[:, None, :])
        d = _WEIGHTS[0] @ (grid - grid[:, 2:3, 2:3]) @ _WEIGHTS[forward].swapaxes(1, 2) * inside[:, None, None]
        if self.isotropic:
            d[:, :, 1:] = 0
        if not np.isfinite(d).all():
            raise InputError("f(E, L) must be finite slightly beyond the circular orbits, for its derivatives")
        return Jet(f, d[:, 1, 0] / dE, d[:, 0, 1] / dS, d[:, 2, 0] / dE**2, d[:, 1, 1] / (dE * dS), d[:, 0, 2] / dS**2)


class FunctionDF(Differenced):
    """A user's f(E, L). `edge` is its highest populated energy; the rest are the units of the result."""

    def __init__(self, function: Callable[..., Any], edge: float, well: float, energy: float, action: float, df: float):
        self._function, self._edge, self._well = vectorised(function), edge, well
        self._energy, self._action, self._df = energy, action, df

    def classify(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> None:
        """Check f on orbits that span the cluster, with shape (energy, L), and see what kind of function it is."""
        values = self(depth, height, L2)
        self.isotropic = bool(np.all(values == values[:, :1]))
        middle = np.full(2, self._well / 2)
        on_axis = self(middle, middle, self._well * np.array([1e-14, 1e-16]))
        self.axis_beta = round(float(np.log(on_axis[1] / on_axis[0]) / np.log(100)), 6) if on_axis.all() else 0.0
        heights = self._well * np.array([1e-8, 1e-9])
        central = self(self._well - heights, heights, np.full(2, 1e-30))
        self.cusped = bool(abs(central[0] - central[1]) > 1e-3 * central[0]) or self.axis_beta != 0

    def _evaluate(self, depth: FloatArray, L2: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        depth, L2 = np.broadcast_arrays(depth, L2)
        E = self._edge - self._energy * np.minimum(depth, self._well * (1 - 1e-12))
        L, f, inside = self._action * np.sqrt(L2), np.zeros(depth.shape), (depth > 0) & (self._edge > E)
        f[inside] = self._function(E[inside], L[inside]) if inside.any() else 0.0
        return E, L, f / self._df

    def unchecked(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        return self._evaluate(depth, L2)[2]

    def __call__(self, depth: FloatArray, height: FloatArray, L2: FloatArray) -> FloatArray:
        E, L, f = self._evaluate(depth, L2)
        # A closed form may cancel to a small negative number where f ends; anything more is a fault.
        noise = (
            1e-13 * float(self._evaluate(np.array([self._well / 2]), np.array([1e-4]))[2][0]) if np.any(f < 0) else 0
        )
        bad = ~((f >= -abs(noise)) & (np.isfinite(f) | (L == 0)))
        if bad.any():
            at = np.unravel_index(np.argmin(np.where(bad, np.nan_to_num(f, nan=-np.inf, posinf=0), np.inf)), f.shape)
            fault = "f < 0" if f[at] < 0 else "f is not finite"
            raise InputError(
                f"no such cluster: {fault} at E = {E[at]:.6g}, L = {L[at]:.6g} (f = {f[at] * self._df:.3g})"
            )
        return np.maximum(f, 0.0)
