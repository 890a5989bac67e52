"""The time series that are both measured in snapshots and predicted."""

from hpccat.models import units

# The dimension and the meaning of each time series.
SERIES = {
    "mean_L": (units.ACTION, "mean angular momentum of the bound stars"),
    "core_radius_casertano_hut": (units.LENGTH, "core radius of Casertano & Hut"),
    "core_radius_nbody6": (units.LENGTH, "core radius by NBODY6's definition"),
    "lagrange_radii": (units.LENGTH, "radii that enclose the lagrange_fractions of the mass"),
    "beta": (units.NONE, "anisotropy in the shells"),
}
SERIES_AXES = {
    "t": (units.TIME, "time"),
    "lagrange_fractions": (units.NONE, "shares of the mass"),
    "shell_edges": (units.LENGTH, "radii between which beta is measured"),
}
