"""Laws of the level and of passage times."""
