"""What is read straight off a fit: predictions, frames of estimates, and warnings."""
