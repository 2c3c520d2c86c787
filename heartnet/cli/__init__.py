"""The command line: thin commands over the Python API."""

NOTICE = "Research software, not a diagnosis."
