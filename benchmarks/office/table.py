"""Prints what holds in an office, as a Markdown table. Each module named *_rows.py beside this one gives its ROWS.

A row is a function from seeds to a figure and a verdict. The whole table takes about an hour of one core.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("words", nargs="*", help="run only the rows whose situation has one of these")
parser.add_argument("--seeds", type=int, default=10, help="how many")
parser.add_argument("--first-seed", type=int, default=1000, help="seeds below 1000 were used for tuning")
options = parser.parse_args()

modules = [importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("*_rows.py"))]
rows = {
    situation: row
    for module in modules
    for situation, row in module.ROWS.items()
    if not options.words or any(word.lower() in situation.lower() for word in options.words)
}
if not rows:
    parser.error(f"no situation has any of {options.words}")
seeds, all_held = range(options.first_seed, options.first_seed + options.seeds), True
print(f"Seeds {seeds[0]} to {seeds[-1]}\n\n| Situation | Measured | Holds | CPU, s |\n| --- | --- | --- | --- |")
for situation, row in rows.items():
    began_s = time.process_time()
    figure, held = row(seeds)
    all_held &= bool(held)
    print(f"| {situation} | {figure} | {'yes' if held else 'no'} | {time.process_time() - began_s:.0f} |", flush=True)
sys.exit(0 if all_held else 3)
