"""Cohn's (1979) prescription, the paper's equation `def_PIso`.

At each radius, a star scatters off the background averaged over the directions of its velocities:

    f_iso(r, E) = int_0^(pi/2) f(E, L_max sin x) sin x dx
"""

from hpccat.scattering.theory import Form, Theory


class PseudoIsotropic(Theory):
    form = Form.ISOTROPISED
