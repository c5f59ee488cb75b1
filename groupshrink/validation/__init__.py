"""Checks of a fit: convergence, residuals, and accuracy on rows left out."""
