"""Each part of the package imports only from those before it, and no modules form a cycle."""

import ast
from graphlib import TopologicalSorter

import pytest
from support import ROOT

BASE = ["_version", "errors", "compiling", "frozen", "parts", "quantities", "checks", "limits"]
BASE += ["registry"]
PHYSICS = ["orbits", "models", "scattering", "kinetics", "theories", "resonant", "relaxation"]
PHYSICS += ["stability", "stellar", "evolution", "processes", "nbody", "sky", "fitting"]
WORK = ["snapshots", "observations", "parallel", "formats", "config", "results", "reports"]
WORK += ["batch", "runs"]
LAYERS = [*BASE, "numerics", "files", *PHYSICS, *WORK, "plots", "cli", "__main__"]
# The sub-folders of a package, lowest first.
SUB_FOLDERS = {
    "models": ["content", "distributions", "families", "composite", "user", "observed"],
    "scattering": ["brute_force", "spheroidal", "multipole", "rotation"],
    "kinetics": ["averaging", "interpolation", "integrals", "rotation"],
    "resonant": ["expansion", "summation", "response"],
    "evolution": ["grids", "operators", "stepping", "output"],
    "runs": ["maps", "nbody"],
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "hpccat").rglob("*.py")
    if path.name != "__init__.py"
}


def imports_of(module):
    """All of them, even within functions."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


IMPORTS = {module: imports_of(module) for module in FILES}


def layer(module):
    return module.split(".")[1]


def test_no_module_imports_from_a_later_layer():
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others & FILES.keys()
        if LAYERS.index(layer(other)) > LAYERS.index(layer(module))
    ]
    assert upward == []
    assert {layer(module) for module in FILES} == set(LAYERS)


@pytest.mark.parametrize("package", SUB_FOLDERS)
def test_no_sub_folder_imports_from_a_later_one(package):
    ranks = {
        module: SUB_FOLDERS[package].index(module.split(".")[2])
        for module in FILES
        if layer(module) == package and module.count(".") > 2
    }
    upward = [
        f"{module} imports {other}"
        for module in ranks
        for other in IMPORTS[module] & ranks.keys()
        if ranks[other] > ranks[module]
    ]
    assert upward == []


def test_there_is_no_cycle():
    order = TopologicalSorter({module: IMPORTS[module] & FILES.keys() for module in FILES})
    assert len(list(order.static_order())) == len(FILES)


@pytest.mark.parametrize("part", PHYSICS)
def test_the_physics_reaches_no_mpi_hdf5_or_matplotlib(part):
    waiting = [module for module in FILES if layer(module) == part]
    reached = set(waiting)
    while waiting:
        new = IMPORTS.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    assert not {name.split(".")[0] for name in reached} & {"mpi4py", "h5py", "matplotlib"}
