"""Solve a rover and its base with RTKLIB, untouched and repaired, and compare the two."""
