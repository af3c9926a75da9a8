"""What users call: the checks of arguments, and the choice of method."""
