"""Reads frames and arrays into a named design, and its groups."""
