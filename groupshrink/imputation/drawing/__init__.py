"""Draws missing values under the user's own model (Bartlett and others, 2015)."""
