"""The records of a model and of its fit, and the step from one to the other."""
