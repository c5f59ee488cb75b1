"""Moves for a wide generalised linear or Cox model, in which few coefficients are large."""
