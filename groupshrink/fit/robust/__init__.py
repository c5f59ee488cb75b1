"""Robust errors: for a wrong variance, for clusters, and for sampling weights."""
