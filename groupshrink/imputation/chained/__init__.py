"""Imputation by chained equations, on arrays."""
