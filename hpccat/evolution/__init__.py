"""Self-consistent evolution to core collapse."""
