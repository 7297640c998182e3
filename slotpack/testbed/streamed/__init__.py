"""Streamed timing: slots kept by sample count, and packets in them."""
