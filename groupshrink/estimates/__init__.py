"""Tables of the coefficients, the groups and the random effects."""
