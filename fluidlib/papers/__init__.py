"""A module for each paper: its examples, experiments and claims."""
