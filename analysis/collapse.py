"""Core radius and mean L against time for each q, from the evolutions of `make collapse`."""

import matplotlib.pyplot as plt
from style import COLOURS, PAGE, QS, RESULTS, save

import hpccat

if (
    not (RESULTS / "collapse" / "sweep.h5").exists()
    or not hpccat.load(RESULTS / "collapse" / "sweep.h5").complete
):
    print(
        "skipped the figure of core collapse: `make collapse` computes the evolutions, "
        "in about six minutes"
    )
    raise SystemExit

figure, (left, right) = plt.subplots(1, 2, figsize=(PAGE, 2.8))
for q in QS:
    for theory, line in (("full-tensor", "-"), ("pseudo-isotropic", "--")):
        history = hpccat.load(RESULTS / "collapse" / f"q={q}_theory={theory}.h5").history
        t = history["t_over_trh"]
        label = f"$q = {q}$" if line == "-" else None
        left.plot(t, history["density_radius"], line, color=COLOURS[q], label=label)
        right.plot(t, history["mean_L"] / history["mean_L"][0], line, color=COLOURS[q])
left.set(
    ylabel="core radius $R_c / b$ (Casertano & Hut)",
    ylim=(0, 0.7),
    title="solid: full tensor; dashed: pseudo-isotropic",
)
right.set_ylabel(r"$\langle L\rangle\,/\,\langle L\rangle_0$")
plt.setp([left, right], xlabel=r"$t\,/\,t_{\rm rh}$", xlim=(0, 19.5))
left.legend()
save(figure, "collapse")
