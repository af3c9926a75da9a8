"""Latouche and Nguyen, Analysis of fluid flow models: its theorems, Table 1 and Figures 1-6."""
