"""Samplers and BridgeStan densities: the only code that imports Stan's interfaces."""
