"""Prints what holds in an office, as a Markdown table. Each module named *_rows.py beside this one gives its ROWS.

A row has a name, a situation, and a function from seeds to a figure and a verdict.
The whole table takes about an hour of one core.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

modules = [importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("*_rows.py"))]
rows = {name: row for module in modules for name, row in module.ROWS.items()}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"run only these rows: {', '.join(rows)}")
parser.add_argument("--seeds", type=int, default=10, help="how many")
parser.add_argument("--first-seed", type=int, default=3000, help="lower seeds were used for tuning")
options = parser.parse_args()
if unknown := [name for name in options.names if name not in rows]:
    parser.error(f"no row is named {unknown[0]}; the rows are {', '.join(rows)}")
if options.seeds < 1:
    parser.error("--seeds must be at least 1")
seeds, all_held = range(options.first_seed, options.first_seed + options.seeds), True
print(f"Seeds {seeds[0]} to {seeds[-1]}\n\n| Situation | Measured | Holds | CPU, s |\n| --- | --- | --- | --- |")
for name in options.names or rows:
    situation, row = rows[name]
    began_s = time.process_time()
    figure, held = row(seeds)
    all_held &= bool(held)
    print(f"| {situation} | {figure} | {'yes' if held else 'no'} | {time.process_time() - began_s:.0f} |", flush=True)
sys.exit(0 if all_held else 3)
