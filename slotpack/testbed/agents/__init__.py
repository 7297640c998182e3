"""Radios on other hosts, over ZeroMQ."""
