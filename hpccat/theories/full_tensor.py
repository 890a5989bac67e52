"""The orbit-averaged Landau equation (Rosenbluth, MacDonald & Judd 1957), with no approximation:

A = Gamma (1 + m / m_b) grad(h)        B = Gamma grad(grad(g))
"""

from hpccat.scattering.theory import Form, Theory


class FullTensor(Theory):
    form = Form.TENSOR
    rotates = True
