"""Reading text as people write it, and writing files without losing any."""
