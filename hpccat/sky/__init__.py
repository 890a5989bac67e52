"""A cluster as an observer sees it."""
