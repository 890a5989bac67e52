"""The files of N-body codes."""
