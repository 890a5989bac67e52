"""dF/dt and the flux in action space, and the differences between the theories.

About ten seconds.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from style import NAMES, action_panels, load_map, rate_panel, save

for name, qs in (("rates", (1, 0, -6)), ("rates_strongly_tangential", (-16, -30))):
    figure, panels = action_panels(1, len(qs))
    for axes, q in zip(panels[0], qs, strict=True):
        rate_panel(axes, result := load_map(q), result.dFdt, f"$q = {q}$")
    panels[0, 0].set_ylim(0, 0.5 if 0 in qs else 0.2)
    save(figure, name)

figure, panels = action_panels(1, 3)
for axes, q in zip(panels[0], (1, 0, -6), strict=True):
    result = load_map(q)
    size = np.hypot(result.flux_L, result.flux_Jr)
    lines = axes.streamplot(
        result.L,
        result.Jr,
        result.flux_L,
        result.flux_Jr,
        color=size,
        norm=LogNorm(1e-8, 2e-6),
        cmap="viridis_r",
        density=0.8,
        linewidth=0.8,
        arrowsize=0.7,
    )
    axes.set(title=f"$q = {q}$", xlim=(0, 1), ylim=(0, 0.5))
plt.colorbar(
    lines.lines, ax=panels, pad=0.02, extend="both", label=r"size of the flux  $[\Omega_0 M / L_0]$"
)
save(figure, "flux")

for other in ("pseudo-isotropic", "full-tensor"):
    figure, panels = action_panels(2, 3)
    for row, q in zip(panels, (1, -6), strict=True):
        ours = load_map(q)
        theirs = load_map(q, other)
        top = np.abs([ours.dFdt, theirs.dFdt]).max()
        rate_panel(row[0], ours, ours.dFdt, f"$q = {q}$, {NAMES['tep2022']}", top)
        rate_panel(row[1], ours, theirs.dFdt, f"$q = {q}$, {NAMES[other]}", top)
        rate_panel(row[2], ours, ours.dFdt - theirs.dFdt, "first minus second", zero=False)
    save(figure, f"tep2022_against_{other.replace('-', '_')}")
