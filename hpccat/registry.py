"""Every model, theory and process, by the name that users give it.

A new one takes a file of its own and one entry here. An entry names its class as text, and says in
a few words what each of its settings means. So this module imports no physics, and `hpccat --help`
is immediate. The class alone knows the defaults and limits of its settings.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Choice(NamedTuple):
    """A setting that is one of some words. The first is the default, and switches nothing on."""

    meaning: str
    options: tuple[str, ...]


class Entry:
    """`path` is that of a class or function within hpccat.

    Each of the `settings` is a number, unless it is a `Choice`.
    """

    def __init__(self, path: str, **settings: str | Choice) -> None:
        self.path = path
        self.choices = {
            key: own.options for key, own in settings.items() if isinstance(own, Choice)
        }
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
        truncation="0 Woolley, 1 King, 2 Wilson",
        anisotropy_radius=_R_A,
    ),
}
MODEL_ALIASES = {"michie": "michie-king", "limepy": "lowered-isothermal"}

THEORIES = {
    "tep2022": Entry("theories.tep2022.Tep2022"),
    "full-tensor": Entry("theories.full_tensor.FullTensor"),
    "pseudo-isotropic": Entry("theories.pseudo_isotropic.PseudoIsotropic"),
    "isotropic": Entry("theories.isotropic.Isotropic"),
}

PROCESSES = {
    "escaped": Entry("processes.unbinding.Unbinding"),
    "tides": Entry(
        "processes.tides.Tides",
        escape=Choice("the rule of escape", ("none", "energy", "apocentre", "delayed")),
        jacobi_radius="the first Jacobi radius; default the model's edge",
        galactic_radius_kpc="in its place, the radius of a circular Galactic orbit",
        circular_speed_kms="the speed on that orbit, in a flat rotation curve; default 220",
    ),
    "heating": Entry(
        "processes.binaries.Binaries",
        heating=Choice("by binaries", ("none", "three-body")),
        oscillations=Choice("how gravothermal ones are followed", ("mean", "resolved")),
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
