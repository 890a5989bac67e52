"""Every model, theory and process, by the name that users give it.

A new one takes a file of its own and one entry here. An entry names its class as text, and says in
a few words what each of its settings means. So this module imports no physics, and `hpccat --help`
is immediate. The class alone knows the defaults and limits of its settings.
"""

from importlib import import_module
from typing import Any, NamedTuple

from hpccat.limits import MEAN_MASSES


class Choice(NamedTuple):
    """A setting that is one of some words. The first is the default, and switches nothing on."""

    meaning: str
    options: tuple[str, ...]


class Numbers(str):
    """The meaning of a setting that is a list of numbers. Such a list makes no sweep."""


class Entry:
    """`path` is that of a class or function within hpccat.

    Each of the `settings` is a number, unless it is a `Choice` or `Numbers`.
    """

    def __init__(self, path: str, **settings: str | Choice) -> None:
        self.path = path
        self.choices = {
            key: own.options for key, own in settings.items() if isinstance(own, Choice)
        }
        self.lists = [key for key, own in settings.items() if isinstance(own, Numbers)]
        self.settings = {
            key: f"{own.meaning}: {', '.join(own.options)}" if isinstance(own, Choice) else own
            for key, own in settings.items()
        }

    def load(self) -> Any:
        module, _, name = self.path.rpartition(".")
        return getattr(import_module(f"hpccat.{module}"), name)


_BETA = "constant anisotropy"
_R_A = "Osipkov-Merritt or Michie radius, in scale radii (for a table, in its units)"
_W0 = "depth of the central potential, in units of s^2"
_TRUNCATION = "0 Woolley, 1 King, 2 Wilson"

MODELS = {
    "plummer": Entry("models.plummer.Plummer", q="anisotropy: radial above 0, tangential below"),
    "isochrone": Entry("models.isochrone.Isochrone", beta=_BETA, anisotropy_radius=_R_A),
    "hernquist": Entry("models.dehnen.Hernquist", beta=_BETA, anisotropy_radius=_R_A),
    "dehnen": Entry(
        "models.dehnen.Dehnen",
        gamma="inner slope of the density",
        beta=_BETA,
        anisotropy_radius=_R_A,
    ),
    "king": Entry("models.lowered.King", W0=_W0),
    "michie-king": Entry("models.lowered.MichieKing", W0=_W0, anisotropy_radius=_R_A),
    "lowered-isothermal": Entry(
        "models.lowered.LoweredIsothermal",
        W0=_W0,
        truncation=_TRUNCATION,
        anisotropy_radius=_R_A,
    ),
    "multi-mass-isothermal": Entry(
        "models.segregated.MultiMassIsothermal",
        W0=_W0,
        truncation=_TRUNCATION,
        anisotropy_radius=_R_A,
        star_masses=Numbers('the mass of a star of each component, such as "0.4 1"'),
        component_masses=Numbers("the ratios of the components' whole masses"),
        delta="the speed goes as the mass to minus this power; default 0.5",
        eta="the anisotropy radius goes as the mass to this power; default 0",
        mean_mass=Choice("that to which W0 refers", MEAN_MASSES),
        meq="added to the masses in those powers",
        zeta="multiplies the squared speed of the heavy stars",
        zeta_lim="the mass above which it does",
    ),
}
MODEL_ALIASES = {"michie": "michie-king", "limepy": "lowered-isothermal"}

THEORIES = {
    "tep2022": Entry("theories.tep2022.Tep2022"),
    "full-tensor": Entry("theories.full_tensor.FullTensor"),
    "pseudo-isotropic": Entry("theories.pseudo_isotropic.PseudoIsotropic"),
    "resonant": Entry("theories.resonant.Resonant"),
    "isotropic": Entry("theories.isotropic.Isotropic"),
}

PROCESSES = {
    "escaped": Entry("processes.unbinding.Unbinding"),
    "tides": Entry(
        "processes.tides.Tides",
        escape=Choice("the rule of escape", ("none", "energy", "apocentre", "delayed")),
        jacobi_radius="the first Jacobi radius; default the model's edge",
        galactic_radius_kpc="in its place, the radius of a circular Galactic orbit",
        pericentre_kpc="or the pericentre of an eccentric one",
        apocentre_kpc="and its apocentre",
        circular_speed_kms="the speed on that orbit, in a flat rotation curve; default 220",
        escape_constant="the constant nu of delayed escape; default by the spread of masses",
        escape_threshold="the energy at which it sets in, over E_J; likewise",
    ),
    "heating": Entry(
        "processes.binaries.Binaries",
        heating=Choice("by binaries", ("none", "three-body")),
        oscillations=Choice("how gravothermal ones are followed", ("mean", "resolved")),
        heating_constant="the constant C of its rate; default 90",
        stable_stars="the most stars whose core does not oscillate; default 2000 to 5000",
        fewest_stars="no stars act as heavier than the heaviest so many; default 8, or 0 for none",
    ),
    "ejection": Entry(
        "processes.ejection.Ejection",
        ejection="a fixed efficiency with which binaries eject stars; 0 for none",
        ejection_limit="or the efficiency at large N; default by the spread of masses",
        ejection_stars="and the N at which it is twice that",
        ejection_mass_power="a star is ejected in proportion to its mass to this power",
    ),
}


def settings_of(entries: dict[str, Entry]) -> dict[str, str]:
    """The meaning of each setting of these entries, after the names of those that take it."""
    users: dict[tuple[str, str], list[str]] = {}
    for name, entry in entries.items():
        for setting in entry.settings.items():
            users.setdefault(setting, []).append(name)
    meanings: dict[str, list[str]] = {}
    for (key, meaning), names in users.items():
        meanings.setdefault(key, []).append(f"{', '.join(names)}: {meaning}")
    return {key: "; ".join(parts) for key, parts in meanings.items()}
