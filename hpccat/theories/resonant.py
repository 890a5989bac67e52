"""The inhomogeneous Landau equation for the harmonics up to l_max, and `full-tensor` beyond them.

It has no Coulomb logarithm to choose. Its equations are in the package `resonant`.
"""

from hpccat.scattering.theory import Form, Theory


class Resonant(Theory):
    form = Form.TENSOR  # the limit of the harmonics at large l
    evolves = False
    resonates = True
