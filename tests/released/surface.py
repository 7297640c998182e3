"""Lists what a user's program can depend on: names, arguments, flags, keys, fields and columns.

`python surface.py > files/surface.json`, run with a release installed, pins that release.
"""

import csv
import dataclasses
import inspect
import json
import socket
import tempfile
from contextlib import chdir
from importlib.metadata import entry_points
from pathlib import Path

import click
import zmq
from click.testing import CliRunner

import slotpack

FILES = Path(__file__).parent / "files"
MAIN = next(iter(entry_points(group="console_scripts", name="slotpack"))).load()
# Each runs with --json, in this order, in a folder that holds the examples.
COMMANDS = {
    "init": "init three-links --out again",
    "run": "run three-links.toml --frames 3 --out run",
    "run with traffic": "run traffic.toml --backend ideal --frames 20 --out traffic",
    "run with packets": "run packets.toml --frames 8 --out packets",
    "report": "report run --out page",
    "calibrate": "calibrate room.toml --out lab",
    "plan": "plan room.toml --calibration lab --time-limit 2 --out lab",
    "survey": "survey room.toml --calibration lab --allocation lab/plan.json --frames 1 --sigmf --out lab",
    "analyse": "analyse lab/receiver-1.sigmf-meta --slots 2 --slot-s 0.002048",
    "compare-calibrations": "compare-calibrations lab lab",
    "import-k7": "import-k7 trace.k7 --channel 11 --out k7",
    "sweep": "sweep three-links.toml --runs 2 --vary alpha=0.4 --out sweep",
    "compare": "compare traffic.toml --policies tdma --runs 2 --frames 20 --out comparison",
    "reproduce": "reproduce --runs 2 --out reproduction",
    "doctor": "doctor three-links.toml",
    "keygen": "keygen keys",
}


def signature(function):
    """By name: the position if it may be passed by position, and the default."""
    return {
        name: {
            "position": None if parameter.kind is parameter.KEYWORD_ONLY else position,
            "default": "required" if parameter.default is parameter.empty else repr(parameter.default),
        }
        for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
    }


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [name for name in vars(kind) if not name.startswith(("_", "model_"))]
    return sorted({*fields, *own, *getattr(kind, "model_fields", ())})


def python_surface():
    """Signatures of everything callable, and the members of classes and of what the functions return."""
    public = {name: getattr(slotpack, name) for name in slotpack.__all__}
    del public["Scenario"]  # its attributes are internal
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    calls = {name: value for name, value in public.items() if name not in classes or not issubclass(value, Exception)}
    for owner, kind in classes.items():
        methods = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or inspect.ismethod(member))
        calls |= {f"{owner}.{name}": method for name, method in methods if not name.startswith("_")}
    for name in ("calibrate", "plan", "sweep", "compare_traffic"):
        classes[f"result of {name}"] = inspect.signature(public[name]).return_annotation
    return {
        "names": sorted(slotpack.__all__),
        "signatures": {name: signature(call) for name, call in calls.items()},
        "members": {name: members(kind) for name, kind in classes.items()},
    }


def flags():
    def describe(parameter):
        if isinstance(parameter, click.Argument):
            return [f"argument {parameter.name}"]
        choices = getattr(parameter.type, "choices", ())
        return [*parameter.opts, *(f"{parameter.opts[0]} {choice}" for choice in choices)]

    return {name: [text for one in command.params for text in describe(one)] for name, command in MAIN.commands.items()}


def scenario_keys():
    """Every key, and every word that a key may take."""
    schema = type(slotpack.load_scenario(FILES / "three-links.toml").settings).model_json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        yield from (f"{path} = {word}" for word in node.get("enum", [node["const"]] if "const" in node else []))
        for key, child in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from walk(child, f"{path}.{key}")
        for child in (*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")):
            if isinstance(child, dict):
                yield from walk(child, path)

    return sorted(set(walk(schema, "")))


def fields(value, path=""):
    """The dotted path of every key in a JSON value."""
    if isinstance(value, list):
        return sorted({found for item in value for found in fields(item, f"{path}[]")})
    if isinstance(value, dict):
        return sorted(
            found for key, item in value.items() for found in (f"{path}.{key}", *fields(item, f"{path}.{key}"))
        )
    return []


def event_fields():
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{spare.getsockname()[1]}"
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(address)
        subscriber.rcvtimeo = 10_000
        slotpack.run(
            FILES / "traffic.toml",
            backend="ideal",
            frames=200,
            publish=address,
            on_frame=lambda *_: subscriber.poll(50),
        )
        return fields(subscriber.recv_json())


def output_surface():
    """The fields of what each command prints, and the fields or columns of every file that it writes."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for example in FILES.glob("*.toml"):
            Path(example.name).write_bytes(example.read_bytes())
        Path("trace.k7").write_text("{}\nsrc,dst,channel,mean_rssi\na,b,11,-70\n")
        for name, command in COMMANDS.items():
            outcome = CliRunner().invoke(MAIN, [*command.split(), "--json"], catch_exceptions=False)
            assert outcome.exit_code in (0, 3), outcome.stderr
            found[name] = fields(json.loads(outcome.stdout))
        for path in sorted(filter(Path.is_file, Path().glob("*/**/*"))):
            found[path.as_posix()] = []
            if path.suffix in (".json", ".sigmf-meta"):
                found[path.as_posix()] = fields(json.loads(path.read_text("utf-8")))
            elif path.suffix == ".csv":
                found[path.as_posix()] = next(csv.reader(path.read_text("utf-8-sig").splitlines()))
    return found


if __name__ == "__main__":
    surface = {"flags": flags(), "scenario": scenario_keys(), "event": event_fields(), "output": output_surface()}
    print(json.dumps(python_surface() | surface, indent=1))
