"""The state of an evolution between two of its snapshots, by evolving the earlier one."""

from hpccat.evolution import refinement
from hpccat.evolution.diagnostics import Diagnosis
from hpccat.evolution.setup import Setup
from hpccat.evolution.state import State, crossing
from hpccat.evolution.steps import Pace
from hpccat.numerics.anderson import Secant


def continued(setup: Setup, start: State, time: float) -> State:
    """The state at a later time, in the solver's units."""
    states = [start]
    secants: list[Secant] = []
    while states[-1].time < time:
        seen = Diagnosis(setup.stepper_on(states[-1].coarsening), states[-1])
        if moved := refinement.following(setup, states, refinement.Core.of(seen.centre)):
            states = moved
            secants = []
        stepper = setup.stepper_on(states[-1].coarsening)
        states, secants, _ = Pace(stepper, setup.step).step(states, secants)
    if len(states) == 1:
        return start
    return stepper.between(states, crossing(states, lambda state: state.time - time))
