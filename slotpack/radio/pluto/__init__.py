"""The driver for ADALM-Plutos, through pyadi-iio and libiio.

Attribute names, registers and the figures that we expect of a Pluto belong here.
"""
