"""Moves for a wide design under a link, in which few coefficients are large at any time."""
