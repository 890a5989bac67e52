"""What a model predicts for each point of a data set."""

import numpy as np

from hpccat.fitting import data as kinds
from hpccat.fitting.data import DataSet
from hpccat.numerics.arrays import FloatArray
from hpccat.sky.by_mass import DENSITY, LINE_OF_SIGHT, RADIAL, TANGENTIAL, ProfilesByMass
from hpccat.sky.table import arcsec_per_pc, mas_per_year_per_kms

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # across a bin of masses


def _log_counts(profiles: ProfilesByMass, data: DataSet, pc_per_arcsec: float) -> FloatArray:
    """Return ln N, where N = area int dm (dN/dm) <S(R, m)>, and the mean is over three radii."""
    half_width = (data.mass_high - data.mass_low) / 2
    masses = data.mass_low + half_width * (1 + _NODES[:, None])
    radii = pc_per_arcsec * np.array([data.R_near, data.R, data.R_far])
    R, mass = np.broadcast_arrays(radii[:, None], masses)
    shapes = profiles.at(R.ravel(), mass.ravel())[DENSITY].reshape(R.shape)
    logs = shapes + profiles.mass_function_at(masses)
    highest = logs.max(axis=(0, 1))  # is taken out, so that nothing underflows in a far halo
    integral = half_width * (_WEIGHTS @ np.exp(logs - highest).mean(axis=0))
    return np.asarray(highest + np.log(data.area * pc_per_arcsec**2 * integral))


def log_prediction(profiles: ProfilesByMass, data: DataSet, distance_kpc: float) -> FloatArray:
    """Return the logarithms of the predicted values. Those of a density lack a constant."""
    pc_per_arcsec = 1 / arcsec_per_pc(distance_kpc)
    if data.kind == kinds.COUNTS:
        return _log_counts(profiles, data, pc_per_arcsec)
    R = data.R * pc_per_arcsec
    if data.kind == kinds.BRIGHTNESS:
        return profiles.light_at(R)
    stated = (data.mass_low + data.mass_high) / 2
    logs = profiles.at(R, np.where(stated > 0, stated, profiles.turn_off))
    if data.kind == kinds.NUMBER_DENSITY:
        return np.asarray(logs[DENSITY])
    if data.kind == kinds.VELOCITY:
        return np.asarray(logs[LINE_OF_SIGHT])
    radial, tangential = logs[[RADIAL, TANGENTIAL]] + np.log(mas_per_year_per_kms(distance_kpc))
    combined = (np.logaddexp(2 * radial, 2 * tangential) - np.log(2)) / 2
    choices = [radial, tangential, combined, tangential - radial]
    return np.asarray(np.choose(data.direction.astype(int), choices))
