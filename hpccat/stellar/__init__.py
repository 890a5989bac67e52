"""The lives of single stars."""
