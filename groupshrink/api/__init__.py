"""The public classes: documentation, argument checks, and one call down."""
