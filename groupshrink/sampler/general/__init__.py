"""The kernel for any likelihood, with or without random effects."""
