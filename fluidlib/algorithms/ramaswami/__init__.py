"""The simple iteration and the dual flow of Ramaswami (1999)."""
