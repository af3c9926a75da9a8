"""Psi(s), the transform of the time to return to the starting level."""
