"""Small samplers over any log density. Arrays, callables and a generator in, arrays out.

All advance many chains at once. A log density maps (chains, d) to (chains,), and is -inf outside
its support. Row k always belongs to chain k, so each chain may have a density of its own.
"""
