"""Each public name has a docstring with an example, and the examples are true."""

import doctest
import inspect
import re

import pytest

import imrestore
from imrestore import api, functions, operators
from imrestore.run.python.call import Options

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (imrestore, operators, functions)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
# The examples of the others restore a picture or solve a problem, which compiles loops.
QUICK = ("imrestore.operators.", "imrestore.functions.")


def examples_of(name):
    public = PUBLIC[name]
    own = {name.rpartition(".")[2]: public}
    return doctest.DocTestParser().get_doctest(inspect.cleandoc(public.__doc__), own, name, None, 0)


def test_each_public_name_has_an_example_with_its_output():
    assert [n for n in PUBLIC if not any(e.want for e in examples_of(n).examples)] == []


def described(public):
    """The names that have an entry, such as `lam : float`, in a NumPy docstring."""
    entries = re.findall(r"^\**([\w, ]+?)(?: : .*)?\n    \S", inspect.getdoc(public), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def test_each_parameter_is_described():
    assert set(Options.__annotations__) - described(api) == set()
    never_called = (imrestore.Result, imrestore.RestoreError, imrestore.RestoreWarning)
    missing = {
        name: set(inspect.signature(public).parameters) - described(public)
        for name, public in PUBLIC.items()
        if public not in never_called
    }
    assert {name: names for name, names in missing.items() if names} == {}


@pytest.mark.parametrize(
    "name", [n if n.startswith(QUICK) else pytest.param(n, marks=pytest.mark.slow) for n in PUBLIC]
)
def test_the_example_is_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner().run(examples_of(name)).failed
