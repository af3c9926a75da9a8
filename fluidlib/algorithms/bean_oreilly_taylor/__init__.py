"""A1-A14 of Bean, O'Reilly and Taylor."""
