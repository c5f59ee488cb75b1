"""Decoupled shrinkage and selection (DSS), as plain functions of arrays."""
