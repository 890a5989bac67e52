"""Result files, opened for analysis."""
