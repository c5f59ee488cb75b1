"""The likelihoods: one file for each kind of response."""
