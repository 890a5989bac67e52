"""The deflections along the orbit Jr = 0.1, L = 0.5, with the anisotropic and the isotropised
background.
"""

from anomaly import plummer_orbit
from style import COLOURS, QS, column, save

import hpccat

figure, axes = column()
u, r, vr, vt, weight = plummer_orbit(hpccat.Plummer(), 0.1, 0.5, 200)
for q in QS:
    for theory, line in (("tep2022", "-"), ("pseudo-isotropic", "--")):
        deflections = hpccat.Relaxation(hpccat.Plummer(q), theory=theory).velocity_coefficients(
            r, vr, vt
        )
        axes.plot(
            u,
            1e5 * deflections.dv_par2 * weight,
            line,
            color=COLOURS[q],
            label=f"$q = {q}$" if line == "-" else None,
        )
axes.set(
    xlabel="effective anomaly $u$, from pericentre to apocentre",
    xlim=(-1, 1),
    xticks=[-1, -0.5, 0, 0.5, 1],
    title="solid: NR; dashed: pseudo-isotropic",
)
axes.set_ylabel(r"$\langle\Delta v_\parallel^2\rangle\,\Theta\ \ [10^{-5}\,GM/b]$")
axes.legend()
save(figure, "deflections")
