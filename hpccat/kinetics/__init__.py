"""Orbit averages, the flux in action space and its divergence."""
