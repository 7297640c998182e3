"""Options that several commands share."""

import json
from collections.abc import Mapping
from typing import Any

import click

from slotpack.testbed.base.warning_log import warnings_so_far

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def json_result(result: Mapping[str, Any]) -> str:
    """What `--json` prints: the result, and every warning of the command."""
    warnings = dict.fromkeys([*result.get("warnings", ()), *warnings_so_far()])
    return json.dumps({**result, "warnings": list(warnings)})
