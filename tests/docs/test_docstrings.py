"""Every public name explains itself, and its example runs."""

import doctest
import inspect

import numpy as np
import pytest

import slotpack

FUNCTIONS = [name for name in slotpack.__all__ if inspect.isfunction(getattr(slotpack, name))]


@pytest.mark.parametrize("name", slotpack.__all__)
def test_the_examples_run(name, examples_folder):
    text = inspect.getdoc(getattr(slotpack, name))
    assert not text.startswith(f"{name}("), "this docstring was made by dataclass or NamedTuple"
    examples = doctest.DocTestParser().get_doctest(text, {"slotpack": slotpack, "np": np}, name, None, 0)
    assert examples.examples or name not in FUNCTIONS
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_explained(name):
    function = getattr(slotpack, name)
    assert [one for one in inspect.signature(function).parameters if f"    {one}: " not in function.__doc__] == []
