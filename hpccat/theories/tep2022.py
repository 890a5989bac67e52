"""The non-resonant theory of Tep, Fouvry & Pichon (2022), their equation `eq:DE_DL`.

It keeps <dv_par>, <dv_par^2> and <dv_perp^2> of the anisotropic background, and rebuilds the drift
and the diffusion tensor as if scattering were symmetric about the velocity v:

    A = <dv_par> n        B = <dv_par^2> n n + (<dv_perp^2> / 2) (1 - n n)        n = v / |v|
"""

from hpccat.scattering.theory import Form, Theory


class Tep2022(Theory):
    form = Form.AXIAL
    rotates = True
    evolves = False  # its rate stays finite on radial orbits, where F vanishes, so f would diverge
