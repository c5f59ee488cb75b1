"""The working model: the linear model that tests and selection work on."""
