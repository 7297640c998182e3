"""Packing, policies and update clocks. Arrays in, arrays out."""
