"""Orbits in a spherical potential: turning points, actions and their derivatives."""
