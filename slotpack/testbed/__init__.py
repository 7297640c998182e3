"""Everything between a scenario file and a result.

Each subpackage uses only those before it: base, scenario, planning, agents, air, bench, lab, runs, reports,
learning, studies, cli.
"""
