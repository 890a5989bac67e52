"""Several kinds of star in one cluster."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpccat.checks import positive
from hpccat.errors import InputError
from hpccat.models import units
from hpccat.models.inversion import Anisotropy
from hpccat.models.model import Model
from hpccat.models.sphere import Distribution, Population, Sphere

MAX_COMPONENTS = 64


class MultiMass(Model):
    """Components, each a model and the mass of its stars: `MultiMass([(light, 1.0), (heavy, 5.0)])`.

    A model's own mass is the total of that component. Only the ratios of the stars' masses matter, since `n_stars`
    sets their mean. Components with the same density profile keep their distribution functions. Otherwise each
    keeps its density and beta(r), and its f is found anew in the common potential; they must then be isotropic or
    Osipkov-Merritt, and have no edge.
    """

    def __init__(self, components: Sequence[tuple[Model, float]]) -> None:
        if not 1 <= len(components) <= MAX_COMPONENTS:
            raise InputError(f"a cluster has between 1 and {MAX_COMPONENTS} components, not {len(components)}")
        if not all(isinstance(c, Sequence) and len(c) == 2 and isinstance(c[0], Model) for c in components):
            raise InputError("each component must be a pair: a model, and the mass of its stars")
        models, first = [model for model, _ in components], components[0][0]
        if any(model.G != first.G or len(model.sphere.populations) > 1 for model in models):
            raise InputError("the components must share one G, and each have stars of one mass")
        star_masses = np.array(
            [positive("star_mass", model.plain("star_mass", m, units.MASS)) for model, m in components]
        )
        total = math.fsum(model.mass for model in models)
        fractions = np.array([model.mass / total for model in models])
        r = first.scale * first.sphere.lagrange_radius(np.array([1e-4, 0.01, 0.1, 0.5, 0.9, 0.99]))
        shapes = np.array([model.enclosed_mass(r) / model.mass for model in models])
        if np.allclose(shapes, shapes[0], rtol=1e-9, atol=0) and all(m.scale == first.scale for m in models):
            host, dfs = first.sphere, [model.sphere.populations[0].df for model in models]
        else:
            host, dfs = _in_common_potential(models, fractions)
        relative = star_masses * np.sum(fractions / star_masses) if np.ptp(star_masses) else np.ones(len(models))
        populations = tuple(map(Population, dfs, fractions.tolist(), relative.tolist()))
        listed = [
            {key: value for key, value in model.parameters.items() if key not in ("G", "units")}
            | {"mass": model.mass, "scale": model.scale, "star_mass": star_mass}
            for model, star_mass in zip(models, star_masses.tolist(), strict=True)
        ]
        parameters = {"model": "multi-mass", "components": listed} if all("model" in c for c in listed) else {}
        system = "physical" if any(model.units == "physical" for model in models) else "model"
        sphere = replace(host, populations=populations, beta=None)
        super().__init__(sphere, parameters, total, first.scale, first.G, system)
        self._mean_star_mass = float(1 / np.sum(fractions / star_masses))


def _in_common_potential(
    models: list[Model], fractions: Sequence[float] | np.ndarray
) -> tuple[Sphere, list[Distribution]]:
    from hpccat.models import profile  # SciPy's splines are slow to import

    parts = [
        (share, model.sphere, models[0].scale / model.scale) for share, model in zip(fractions, models, strict=True)
    ]
    host = Sphere(
        (),
        lambda r: np.sum([share * sphere.enclosed_mass(r * gain) for share, sphere, gain in parts], axis=0),
        lambda r: np.sum([share * gain**3 * sphere.density(r * gain) for share, sphere, gain in parts], axis=0),
    )
    dfs: list[Distribution] = []
    for index, (_, sphere, gain) in enumerate(parts):
        anisotropy = Anisotropy() if sphere.isotropic else sphere.beta
        if not isinstance(anisotropy, Anisotropy) or anisotropy.beta or sphere.edge_radius < math.inf:
            raise InputError(
                f"component {index}: components with different density profiles must each be isotropic or "
                "Osipkov-Merritt, with no edge"
            )
        r = np.geomspace(1e-9, 1e7, 1500)
        smooth = profile.SmoothDensity(r / gain, gain**3 * sphere.density(r), np.zeros(len(r)))
        cored = bool(smooth.core) and host.potential.inner_slope < 1e-6
        try:
            dfs.append(profile.distribution(smooth.logarithm, cored, host, Anisotropy(radius=anisotropy.radius / gain)))
        except InputError as error:
            raise InputError(f"component {index}, in the potential of all: {error}") from None
    return host, dfs
