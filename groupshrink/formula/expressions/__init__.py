"""Compiles, evaluates and checks one expression of a formula."""
