"""One module for each command. Its `command` function imports the numerics only when it runs."""
