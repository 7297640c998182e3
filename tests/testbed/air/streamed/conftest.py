import pytest

import slotpack

from .streamed_lab import StreamedLab, two_streamed_links


@pytest.fixture
def streamed_text():
    return two_streamed_links


@pytest.fixture
def streamed_lab(write):
    return lambda seed=0, **choices: StreamedLab(slotpack.load_scenario(write(two_streamed_links(**choices))), seed)
