from importlib.resources import files

import pytest


@pytest.fixture
def examples_folder(tmp_path, monkeypatch):
    """The working directory, holding what `slotpack init` writes for every example."""
    for example in files("slotpack.testbed.scenario").joinpath("examples").iterdir():
        (tmp_path / example.name).write_bytes(example.read_bytes())
    monkeypatch.chdir(tmp_path)
    return tmp_path
