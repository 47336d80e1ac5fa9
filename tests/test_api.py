"""The public surface is documented, and its docstrings' examples are true."""

import doctest
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxbeat
from jaxbeat import models, study, train

PUBLIC = [
    (module, name)
    for module in (jaxbeat, jaxbeat.decode, jaxbeat.features, jaxbeat.live, models, study, train)
    for name in module.__all__
]


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
@pytest.mark.slow
def test_public_names_are_documented_and_their_examples_hold(module, name):
    page = (Path(__file__).parent.parent / "docs/api.md").read_text(encoding="utf-8")
    assert f"`{name}" in page or f"`jaxbeat.{name}" in page
    value = getattr(module, name)
    names = {"jnp": jnp, name: value}
    examples = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
