"""Potentials, distribution functions and units."""
