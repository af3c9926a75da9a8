"""Grids of parameters, their workers and their store. It knows nothing of fluids or notebooks."""
