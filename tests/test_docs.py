"""The examples of the README and the docs run, and the docs cover the interface.

A comment `<!-- slow -->` before a block moves its page to `make validate`. `<!-- tested by ... -->`
marks commands that need a set-up of their own, which the named target has.
"""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import hpccat
from hpccat.config import groups, jobs
from hpccat.config.commands import JOB_SETTINGS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CONTRIBUTING.md"]
# The examples of these pages are quick enough for `make test`. The others are in `make test-long`.
QUICK = ("README", "maps", "python", "inputs", "commands", "nbody", "resonant", "rotation")
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(sh|python|toml)\n((?s:.*?))```")


def name_of(page):
    return str(page.relative_to(ROOT))


def cases():
    for page in PAGES:
        marks = {mark for mark, _, _ in BLOCK.findall(page.read_text())}
        if "" in marks:
            yield pytest.param(
                page, {""}, id=name_of(page), marks=[pytest.mark.long] * (page.stem not in QUICK)
            )
        if "slow" in marks:
            yield pytest.param(
                page, {"", "slow"}, id=f"{name_of(page)}-whole", marks=pytest.mark.slow
            )


@pytest.mark.parametrize(("page", "wanted"), list(cases()))
def test_the_examples_run(page, wanted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for folder in ("jobs", "analysis"):
        Path(folder).symlink_to(ROOT / folder)
    names = {}
    for mark, language, code in BLOCK.findall(page.read_text()):
        if mark in wanted and language == "sh":
            answer = subprocess.run(
                ["bash", "-ec", code], stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            assert answer.returncode == 0, code + answer.stderr
        elif mark in wanted and language == "python":
            exec(code, names)
        elif mark in wanted:
            Path("example.toml").write_text(code)
            assert jobs.Request.read(Path("example.toml"), {}).members()


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_notebook_runs_and_draws_its_pictures():
    plt.switch_backend("agg")
    plt.close("all")
    names = {}
    for cell in json.loads((ROOT / "docs/tutorials/tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(plt.get_fignums()) == 3
    assert names["rate"][0, 50] < 0 < names["rate"][10, 10]  # circular orbits empty, others fill
    plt.close("all")


def test_every_citation_is_in_the_bibliography():
    listed = (ROOT / "docs/reference/bibliography.md").read_text().replace("\u00e9", "e")
    texts = [path.read_text() for path in [*PAGES, *(ROOT / "hpccat").rglob("*.py")]]
    cited = re.findall(r"([A-Z][a-z]+)(?:'s)?\s\(?(19\d\d|20[0-2]\d)[);]", "".join(texts))
    assert len(cited) > 30
    assert {pair for pair in cited if "{} ({})".format(*pair) not in listed} == set()


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text()
    pages = [name_of(page) for page in PAGES[1:] if page.stem != "index"]
    assert [page for page in pages if f"({page})" not in readme] == []


def test_every_page_that_the_code_names_exists():
    sources = [
        *ROOT.glob("hpccat/**/*.py"),
        *ROOT.glob("analysis/**/*.py"),
        *ROOT.glob("jobs/*.toml"),
    ]
    named = {page for path in sources for page in re.findall(r"docs/\S+\.md", path.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_reference_has_every_public_name():
    entries = re.findall(r"auto\w+:: (\w+)\n", (ROOT / "docs/reference/api.rst").read_text())
    assert sorted(entries) == hpccat.__all__[1:]


def test_every_public_name_and_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    keys = jobs.readers_of(groups.ModelSettings, groups.SlurmSettings, *JOB_SETTINGS.values())
    assert all(getattr(hpccat, name) for name in hpccat.__all__)
    assert [
        name for name in [*hpccat.__all__[1:], *keys] if not re.search(rf"`{name}\b", text)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert path.exists() and (
            not anchor
            or anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
        )


@pytest.mark.long
def test_the_figure_scripts_run(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hpccat", "sweep", ROOT / "jobs/sweep.toml"],
        cwd=tmp_path,
        check=True,
    )
    # The smallest runs that give every figure something to draw.
    for words in (
        (
            "sweep",
            ROOT / "jobs/collapse.toml",
            "--t-end-trh",
            "0.02",
            "--density-rise",
            "10",
            "--resolution",
            "0.5",
        ),
        ("simulate", "--n-stars", "256", "--runs", "3", "--t-end", "3", "-o", "runs"),
        ("measure", "runs", "--grid", "4x4", "-o", "results/nbody/measurement-q0.h5"),
        ("compare", "results/nbody/measurement-q0.h5", "-o", "results/nbody/comparison-q0.h5"),
    ):
        subprocess.run([sys.executable, "-m", "hpccat", *words], cwd=tmp_path, check=True)
    # These are long, or in need of COSMIC.
    left_out = ("resonances", "simulations", "single_stars")
    own_set_up = {ROOT / "analysis" / f"{name}.py" for name in left_out}
    lives = {ROOT / "analysis/lives" / f"{name}.py" for name in ("life", "mass_spectra")}
    for script in set((ROOT / "analysis").glob("*.py")) - own_set_up | lives:
        assert "skipped" not in subprocess.check_output(
            [sys.executable, script], cwd=tmp_path, text=True
        )
    assert (
        len(list(tmp_path.glob("results/figures/*.pdf")))
        == len(list(tmp_path.glob("results/figures/*.png")))
        == 20
    )


def test_no_two_pages_write_the_same_result():
    """A reader may follow them all in one folder, where a job does not replace another's file."""
    outputs = Counter(
        name
        for page in PAGES
        for name in set(re.findall(r" -o (\S+\.(?:h5|ecsv))", page.read_text()))
    )
    assert [name for name, count in outputs.items() if count > 1] == []


@pytest.mark.long
def test_the_script_of_the_papers_comparison_runs(tmp_path):
    """With small runs of one cluster, and a rough theory."""
    small = {
        "QS": "-6",
        "SIMULATE": "--n-stars 1024 --runs 4",
        "COMPARE": "--resolution 0.5",
        "SLOW_THEORY": "--l-max 1 --times 2",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    script = ROOT / "scripts/simulations.sh"
    out = subprocess.check_output([script], cwd=tmp_path, env=os.environ | small, text=True)
    assert re.search(r"balescu-lenard, evolved \| \d\.\d+ ± ", out)
    assert (tmp_path / "results/figures/amplitudes.png").exists()
