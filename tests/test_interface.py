"""The public names' examples run, and the engine's parts stay inside it."""

import ast
import doctest
import inspect

import pytest
from support import ROOT

import edge_pv

PUBLIC = [name for name in dir(edge_pv) if name != "__version__"]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(edge_pv, name)
    names = vars(inspect.getmodule(thing)).copy()
    example = doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_nothing_outside_the_engine_reaches_into_a_station():
    reaches = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / "edge_pv").rglob("*.py")
        if path.relative_to(ROOT).parts[1] in ("cli", "demo", "fleet", "evaluation", "gateway")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr in ("recorder", "forecaster", "monitor", "device_watch", "restarts", "parts")
    ]
    assert not reaches
