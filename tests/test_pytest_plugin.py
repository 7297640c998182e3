"""The plugin is loaded by every pytest beside which slotpack is installed, and must do those runs no harm."""

import subprocess
import sys

# pytest marks an installed plugin's package like this; an editable install hides the package from it.
CONFTEST = "import pytest\npytest.register_assert_rewrite('slotpack')\n"
OTHERS_TEST = """
import sys

def test_nothing_heavy_is_loaded():
    assert not {"numpy", "numba", "matplotlib"} & set(sys.modules)
"""
PROGRAM = """
import sys, slotpack, pytest
sys.exit(pytest.main(["-p", "slotpack.pytest_plugin", "-W", "error"]))
"""


def test_a_strict_run_passes_in_a_program_that_imported_slotpack(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    (tmp_path / "conftest.py").write_text(CONFTEST)
    (tmp_path / "test_other.py").write_text(OTHERS_TEST)
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
