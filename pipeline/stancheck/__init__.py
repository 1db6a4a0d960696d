"""Check a Stan model from one fit."""
