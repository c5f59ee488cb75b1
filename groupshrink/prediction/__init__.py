"""Predictions for new rows, from the posterior or from a selection."""
