"""The stationary laws of Akar and Sohraby (2004)."""
