"""The physical processes of an evolution, one in each file. See `evolution/process.py`."""
