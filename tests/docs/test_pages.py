"""The manual's commands and code run, page by page and in order, in a folder that holds the examples.

A comment on the line before a block changes that: `<!-- save as NAME -->` writes the block to a file, and
`<!-- not run: REASON -->` leaves it out. Commands that are not run must still parse.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
import textwrap
import tomllib
from contextlib import suppress
from pathlib import Path

import click
import pytest

from slotpack.testbed.cli.main import main

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)? *```(\w+)\n(.*?) *```", re.DOTALL)


def blocks(page):
    return [(note, kind, textwrap.dedent(code)) for note, kind, code in BLOCK.findall(page.read_text("utf-8"))]


def script_of(page):
    """One shell script that does what the page says."""
    steps = []
    for note, kind, code in blocks(page):
        if note.startswith("save as "):
            steps.append(f"printf %s {shlex.quote(code)} > {note.removeprefix('save as ')}")
        elif kind in ("sh", "python") and not note.startswith("not run: "):
            steps.append(code if kind == "sh" else f"python -c {shlex.quote(code)}")
    return "\n".join(steps)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_the_commands_and_code_run(page, examples_folder, request):
    script = script_of(page)
    if "--backend pluto" in script:
        request.getfixturevalue("adi")
    for example in re.findall(r"slotpack init *([\w-]*)", script):
        (examples_folder / f"{example or 'three-links'}.toml").unlink(missing_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen(["bash", "-ex", "-c", script], env=environment, start_new_session=True) as shell:
        try:
            assert shell.wait(600) == 0
        finally:
            with suppress(ProcessLookupError):  # what the page left in the background
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_flag_that_is_named_exists(page):
    quoted = re.findall(r"`(slotpack [^`]*)`", page.read_text("utf-8"))
    lines = [line for _, kind, code in blocks(page) if kind == "sh" for line in code.splitlines()]
    for name, rest in re.findall(r"^slotpack ([a-z][\w-]*)([^#\n]*)", "\n".join([*quoted, *lines]), re.M):
        command = main.commands[name]
        known = {flag for option in command.get_params(click.Context(command)) for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= known, f"slotpack {name}{rest}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_parses_and_every_link_and_path_leads_somewhere(page):
    for _, kind, code in blocks(page):
        if kind == "toml":
            tomllib.loads(code)
        elif kind == "python":
            compile(code, page.name, "exec")
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for path in re.findall(r"[`= ]((?:\w+/)+\w+\.py)", text):
        assert any((PROJECT / root / path).exists() for root in ("", "slotpack", "slotpack/testbed")), path
