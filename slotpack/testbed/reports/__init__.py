"""Figures and HTML pages, drawn from results and records.

Pages are self-contained, and users' names stay text. Their templates are in `templates`.
"""
