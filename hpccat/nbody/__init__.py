"""Sampling, simulating and measuring N-body clusters."""
