import logging
import os
import signal
import warnings
from typing import NamedTuple

import pytest

# Before NumPy loads, as the command line does it: the tests already run in parallel.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from hypothesis import settings

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"skipped: {report.longrepr}"
    return report


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Whether this was bad input, reported on one line that has all the words."""
        lines = [line for line in self.err.splitlines() if "error:" in line]
        return self.status == 2 and len(lines) == 1 and all(word in lines[0] for word in words)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    from hpccat.cli.main import main

    monkeypatch.chdir(tmp_path)
    handlers = {
        number: signal.getsignal(number)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    }

    def run(*words, ok=True):
        with warnings.catch_warnings(action="always", category=RuntimeWarning):
            outcome = Outcome(main([str(word) for word in words]), *capsys.readouterr())
        assert outcome.status == 0 or not ok, outcome.err
        return outcome

    yield run
    logging.getLogger("hpccat").handlers.clear()
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def limepy(monkeypatch):
    """It passes nsteps as a float, and extra arguments along with a callback; SciPy 1.17 takes
    neither.
    """
    import limepy
    from scipy.integrate import ode

    choose = ode.set_integrator

    def set_integrator(self, name, **given):
        return choose(self, name, **given | {"nsteps": 10**6})

    def set_f_params(self, *extra):
        self.f = lambda t, y, f=self.f: f(t, y, *extra)

    monkeypatch.setattr(ode, "set_integrator", set_integrator)
    monkeypatch.setattr(ode, "set_f_params", set_f_params)
    return limepy
