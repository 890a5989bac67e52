"""Cached machine code is never stale, and damage to it is repaired."""

import logging
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from hpccat.parallel import progress

FILES = {
    "__init__.py": "",
    "constants.py": "GAIN = 2.0\n",
    "inner.py": "from hpccat.numerics.jit import inline_kernel\nfrom toy.constants import GAIN\n"
    "@inline_kernel\ndef grow(x):\n    return GAIN * x\n",
    "middle.py": "from hpccat.numerics.jit import kernel\nfrom toy import inner\n"
    "@kernel\ndef twice(x):\n    return inner.grow(inner.grow(x))\n",
    "outer.py": "from hpccat.numerics.jit import kernel\nfrom toy import (\n    middle,\n)\n"
    "@kernel\ndef top(x):\n    return middle.twice(x)\n",
}


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    return tmp_path / "toy"


def run(toy, **variables):
    """The kernel's value, and whether it came from the cache."""
    code = "from toy.outer import top; value = top(1.0); "
    code += "print(value, sum(top.dispatcher.stats.cache_misses.values()))"
    variables |= {"NUMBA_CACHE_DIR": str(toy.parent / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    value, misses = subprocess.check_output(
        [sys.executable, "-c", code], cwd=toy.parent, env=os.environ | variables
    ).split()
    return float(value), not int(misses)


def test_an_edit_reaches_every_kernel_that_depends_on_it(toy):
    assert [run(toy), run(toy)] == [(4, False), (4, True)]
    (toy / "inner.py").write_text(FILES["inner.py"].replace("GAIN * x", "2 * GAIN * x"))
    assert run(toy) == (16, False)
    (toy / "constants.py").write_text("GAIN = 3.0\n")
    assert run(toy) == (36, False)


@pytest.mark.long
def test_a_damaged_cache_is_rebuilt(toy):
    run(toy)
    damages = {
        "nbi": lambda data: data[:9],
        "nbc": lambda data: data[:900] + bytes(300) + data[1200:],
    }
    for ending, damage in damages.items():
        for path in (toy.parent / "cache").rglob("*.kernel"):  # or numba's files are not read
            path.unlink()
        for path in (toy.parent / "cache").rglob(f"*.{ending}"):
            path.write_bytes(damage(path.read_bytes()))
        assert run(toy) == (4, False)
    assert run(toy) == (4, True)


def test_each_kind_of_processor_has_its_own_lock_and_files(toy):
    assert [run(toy), run(toy, NUMBA_CPU_NAME="generic")] == [(4, False)] * 2
    assert (
        len(list((toy.parent / "cache").rglob("*.lock")))
        == len(list((toy.parent / "cache").rglob("outer.*.nbi")))
        == 2
    )


def test_only_a_first_run_says_that_it_is_compiling(toy):
    command = [sys.executable, "-c", "from toy.outer import top; top(1.0)"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(toy.parent / "cache")}
    for times in (1, 0):
        answer = subprocess.run(command, cwd=toy.parent, env=variables, capture_output=True)
        assert answer.stderr.count(b"hpccat: compiling") == times


def test_the_time_left_does_not_count_the_compiling(monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0, compiled=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "compiling", SimpleNamespace(count=lambda: clock.compiled))
    monkeypatch.setattr(progress, "log", logging.getLogger("test"))
    caplog.set_level(logging.INFO, "test")
    work = progress.Progress("work", total=10)
    clock.compiled = 5
    for clock.now in (60.0, 66.0, 72.0):
        work.advance()
    assert caplog.messages == ["work: 3 of 10 tiles, about 42 s left"]
