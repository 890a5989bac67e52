"""The package as users get it: `make test-install`."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.install


def install(source, folder):
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            folder,
            source,
        ],
        check=True,
    )
    # -S keeps the checkout's editable install out of the way; the dependencies come from this
    # environment.
    command = [sys.executable, "-S", folder / "bin" / "hpccat", "run", "--q", "-6", "--grid", "4x4"]
    return command, os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder), *site.getsitepackages()])
    }


def is_scratch(path):
    return path.name.startswith((".", "__pycache__")) or path in (ROOT / "results", ROOT / "build")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT,
        folder / "source",
        ignore=lambda parent, names: [name for name in names if is_scratch(Path(parent, name))],
    )
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "wheel",
            "--quiet",
            "--no-deps",
            "-w",
            folder,
            folder / "source",
        ],
        check=True,
    )
    return next(folder.glob("*.whl"))


def test_from_a_git_url(tmp_path):
    command, env = install(f"git+file://{ROOT}", tmp_path / "site")
    assert "map, complete" in subprocess.check_output(command, cwd=tmp_path, env=env, text=True)


def test_from_a_wheel_and_on_a_cold_cache_only_one_process_compiles(wheel, tmp_path):
    command, env = install(wheel, tmp_path / "site")
    runs = [
        subprocess.Popen(
            [*command, "-o", f"{k}.h5"],
            cwd=tmp_path,
            env=env | {"NUMBA_DEBUG_CACHE": "1"},
            stdout=subprocess.PIPE,
            text=True,
        )
        for k in range(3)
    ]
    output = "".join(run.communicate()[0] for run in runs)
    saved = [line for line in output.splitlines() if "data saved" in line]
    assert (
        output.count("map, complete") == 3
        and len(saved) == len(set(saved)) > 10
        and str(tmp_path) in saved[0]
    )


def test_with_a_read_only_installation_and_home(wheel, tmp_path):
    command, env = install(wheel, tmp_path / "site")
    # Permissions do not stop root, but a file in the way of each cache folder stops anyone.
    for package in list((tmp_path / "site" / "hpccat").rglob("__init__.py")):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    Path(scratch := tmp_path / "scratch").mkdir()
    env |= {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null/cache", "TMPDIR": str(scratch)}
    assert "map, complete" in subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert list(scratch.glob("hpccat-cache-*/*/*.nbc"))
