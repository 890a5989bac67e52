"""Every public name explains itself, and its example runs."""

import doctest
import inspect
import os
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import hpccat


def documented():
    """The exports, and the methods of those that are classes, each once."""
    found = {}
    for name in hpccat.__all__[1:]:
        thing = getattr(hpccat, name)
        found[name] = thing
        for _, method in inspect.getmembers(thing, inspect.isroutine):
            is_ours = (getattr(method, "__module__", None) or "").startswith("hpccat")
            is_hidden = ":meta private:" in (method.__doc__ or "")
            if is_ours and not is_hidden and not method.__name__.startswith("_"):
                found[method.__qualname__] = method
    return found


THINGS = documented()


@pytest.mark.parametrize("name", THINGS)
def test_the_docstring_has_each_parameter_and_a_true_example(name, tmp_path, monkeypatch, limepy):
    thing = THINGS[name]
    text = inspect.getdoc(thing)
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        heads = re.findall(r"^([\w, ]+?)(?: : .*)?$", text.partition("Parameters\n")[2], re.M)
        listed = {word for head in heads if head[0] != " " for word in head.split(", ")}
        wanted = {key for key in inspect.signature(thing).parameters if key[0] != "_"}
        assert wanted - {"self"} <= listed

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"hpccat": hpccat, "np": np, "os": os, "warnings": warnings, "Path": Path}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_a_misspelt_name_is_an_error_with_a_hint():
    with pytest.raises(AttributeError, match="did you mean 'Relaxation'"):
        hpccat.Relaxaton  # noqa: B018
