"""What is kept of each variable, so that its effect can be shown without the rows."""
