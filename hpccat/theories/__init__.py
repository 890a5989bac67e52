"""The theories of relaxation, one in each file. `scattering/theory.py` says what they must give."""
