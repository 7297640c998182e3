"""The `virtual_plutos` fixture. pytest finds it wherever slotpack is installed, so nothing heavy is imported here."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

import slotpack


@pytest.fixture
def virtual_plutos() -> Iterator[Callable[..., Any]]:
    """Call it as `slotpack.emulate`, without the `with`. The radios are served until the test ends."""
    with ExitStack() as stack:
        yield lambda scenario, **choices: stack.enter_context(slotpack.emulate(scenario, **choices))
