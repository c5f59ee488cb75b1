"""The kernel for normal noise, whose sweeps cost nothing in the number of rows."""
