"""The comparison of a cluster with observations, and the search for its state at birth."""
