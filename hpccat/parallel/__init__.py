"""Ranks, the scheduler of their tasks, progress, and stopping early."""
