"""Discrete search under the electrical objective, behind `designed`, `adaptive` and `search`."""
