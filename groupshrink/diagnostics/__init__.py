"""Checks of a fit: convergence, assumptions and residuals, and the list of its warnings."""
