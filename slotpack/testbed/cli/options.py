"""Options that several commands share."""

import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

import click

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.warning_log import warnings_so_far

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def figures_option(*, needs_out: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds `--figures` to a command that writes a page. With `needs_out`, it writes none without `--out`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.option("--figures", type=click.Choice(["pdf", "svg", "png"]), help="Also write each figure and its CSV.")
        @functools.wraps(command)
        def with_figures(figures: str | None, **arguments: Any) -> None:
            if figures:
                if needs_out and arguments["out"] is None:
                    raise InputError("--figures: expected --out too, as the folder for them")
                _write_figures(click.get_current_context(), figures)
            command(**arguments)

        return with_figures

    return decorate


def _write_figures(context: click.Context, kind: str) -> None:
    from slotpack.testbed.reports.page import writing_figures

    written = context.meta["figures"] = context.with_resource(writing_figures(kind))

    @context.call_on_close
    def say_where() -> None:
        if written:
            click.echo(f"{len(written)} figures are in {written[0].parent}", err=True)


def json_result(result: Mapping[str, Any]) -> str:
    """What `--json` prints: the result, every warning of the command, and the figures that it wrote."""
    added = {"warnings": list(dict.fromkeys([*result.get("warnings", ()), *warnings_so_far()]))}
    if (context := click.get_current_context(silent=True)) and "figures" in context.meta:
        added["figures"] = [str(path) for path in context.meta["figures"]]
    return json.dumps({**result, **added})
