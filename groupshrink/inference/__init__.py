"""What is computed from a fit: predictions, effects, validation and diagnostics."""
