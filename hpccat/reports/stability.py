"""The report of a search for growing modes."""

from hpccat.reports.text import Lines, Summary

_UNITS = {"model": "the model's units", "henon": "Henon units", "physical": "1 / Myr"}


def stability_lines(summary: Summary) -> Lines:
    first, *others = summary["harmonics"]
    searched = f"l = {first} to {others[-1]}" if others else f"l = {first}"
    modes = summary["modes"]
    if modes:
        yield "modes", f"{'l':4}{'frequency':14}{'growth rate':14}{'error':10}e-folding time"
    for mode in modes:
        l, frequency, growth_rate, error = mode.values()
        yield "", f"{l:<4}{frequency:<14.5g}{growth_rate:<14.4g}{error:<10.0e}{1 / growth_rate:.4g}"
    subject = "no other mode" if modes else "no mode"
    limit = f"{summary['min_growth']:.3g} (in {_UNITS[summary['job']['units']]})"
    yield "search", f"{subject} of {searched} grows faster than {limit}"
