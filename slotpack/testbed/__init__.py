"""Scenarios, the frame loop, records, reports and the command line."""
