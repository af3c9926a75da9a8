"""Bean, O'Reilly and Taylor: fourteen algorithms for the transform of the first return time."""
