"""Weights, maps and the ladder. Arrays and callables in, arrays out: no Stan, no I/O."""
