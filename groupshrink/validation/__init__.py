"""Accuracy on rows that were left out: cross-validation and leave-one-out estimates."""
