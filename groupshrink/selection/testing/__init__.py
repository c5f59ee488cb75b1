"""The test of a group."""
