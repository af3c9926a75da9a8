"""The regenerative law and the doubling algorithms of Latouche and Nguyen."""
