"""Stations on other hosts, over ZeroMQ: the messages, the agent, and the controller's end.

An agent's own limits on power and band are enforced here.
"""
