"""Simulated paths, and the ways to draw them."""
