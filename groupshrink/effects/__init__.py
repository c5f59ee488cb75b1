"""Averages over the training rows: effects, adjusted means, curves and the table's rows."""
