"""What a Cox model says of survival: hazards, curves, adjusted curves and their checks."""
