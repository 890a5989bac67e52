"""The readers of observations of a globular cluster."""
