"""Resonant relaxation: the inhomogeneous Landau equation, with G = M = b = 1 and m = 1.

`landau.py` states the equation. `plain.py` solves it one orbit at a time. `spectrum.py` and
`harmonics.py` solve it for many, and `local.py` adds the small scales. `dressing.py` adds the
collective `response`.
"""
