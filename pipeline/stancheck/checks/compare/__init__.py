"""Rank models from their stored results. It needs no fit, so it is not in the table of checks."""
