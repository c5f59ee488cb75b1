"""Messages, resources, files and array helpers, for every other layer."""
