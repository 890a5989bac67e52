"""The work of each command, from a checked job to its file."""
