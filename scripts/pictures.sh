#!/usr/bin/env bash
# Draw docs/images, after `make collapse figures resonances simulations`. The tutorial's pictures come from its own commands.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
images=$root/docs/images
cp results/figures/{rates,collapse,stand_in_ratio,coulomb_log,amplitudes}.png "$images"
python benchmarks/accuracy.py --figure

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# shellcheck disable=SC2016  # the backticks are Markdown's
sed -n '/^```sh$/,/^```$/{/^```/!p}' "$root/docs/tutorials/first-map.md" "$root/docs/guides/sweeps.md" | bash -e
cp tangential.png "$images/map.png"
cp tangential_flux.png "$images/flux.png"
cp collapse.png "$images/history.png"
cp sky.png "$images/sky.png"
cp scan/sweep_mean_abs_rate.png "$images/sweep.png"

if [ -n "${HPCCAT_NBODY_DATA:-}" ]; then  # the real runs are not distributed
    hpccat measure "$root/jobs/nbody/measure-q-6.toml" "$HPCCAT_NBODY_DATA/ensemble/q-6" --t-last 10
    hpccat compare measurement.h5 --force
    hpccat plot comparison.h5 --quantity series -o "$images/series.png"
fi

hpccat evolve "$root/jobs/tidal.toml" --theory isotropic --step 0.5 -o life.h5
hpccat plot life.h5 -o "$images/life.png"

mpiexec -n 2 hpccat fit "$root/jobs/m10.toml" -o m10.h5
hpccat plot m10.h5 -o "$images/real-cluster.png"

hpccat stability --q -30
hpccat plot stability.h5 -o "$images/stability.png"

hpccat run --q -6 --rotation 0.5 -o rotating.h5
hpccat plot rotating.h5 -o "$images/rotation.png"

hpccat evolve "$root/jobs/milky-way.toml" -o nucleus.h5
hpccat plot nucleus.h5 -o "$images/nucleus.png"
