"""The test of a group: its hypothesis, its method and its p-value."""
