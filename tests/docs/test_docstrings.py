"""Every public name has an example, and each one runs with the names that the reference sets up."""

import doctest
import inspect
import re
import warnings

import numpy as np
import pytest
from helpers import ROOT

import toupin_fenicsx as tp

PUBLIC = {name: getattr(tp, name) for name in tp.__all__}
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


@pytest.fixture(scope="module")
def names():
    scope = {"np": np, "tp": tp}
    exec(re.search(r"(?s)```python\n(.*?)```", REFERENCE)[1], scope)
    return scope


@pytest.mark.parametrize("name", PUBLIC)
def test_examples(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"::: toupin_fenicsx.{name}\n" in REFERENCE
    assert inspect.ismodule(PUBLIC[name]) or ">>>" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(PUBLIC[name], globs=names):
        with warnings.catch_warnings():
            runner.run(test)
    assert runner.tries
    assert not runner.failures


def test_the_readme_shows_the_script_that_make_demo_runs():
    script = re.search(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())[1]
    assert script == (ROOT / "demos" / "first_dislocation.py").read_text()


@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs" / "guides").glob("*.md")), ids=lambda p: p.stem
)
def test_each_guide_includes_the_scripts_that_it_names(page):
    listings = re.findall(r'(?s)```python title="(.*?)"\n(.*?)\n```', page.read_text())
    assert listings
    assert all(body.startswith(f'--8<-- "{script}') for script, body in listings)
