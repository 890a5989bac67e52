#!/usr/bin/env bash
# Install the lowest version of each dependency that setup.cfg allows, and run a short job of each kind.
#   scripts/oldest.sh FOLDER
# That mpi4py has no wheel, so this needs the system's mpicc, and its launcher in MPIEXEC.
set -euo pipefail
venv=$(realpath -m "${1:?usage: oldest.sh FOLDER}")
mapfile -t oldest < <(sed -n '/^install_requires/,/^$/s/^ *\(.*\)>=/\1==/p' setup.cfg)

"${PYTHON:-python3}" -m venv "$venv"
MPICC=${MPICC:-$(command -v mpicc.openmpi || command -v mpicc)} CFLAGS="-O0 -g0" \
    "$venv/bin/pip" install --quiet "${oldest[@]}" --editable .

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${MPIEXEC:-mpiexec}" -n 2 "$venv/bin/hpccat" run --q -6 --grid 20x20 --tile-nodes 100 --quiet
"$venv/bin/hpccat" evolve --model king --W0 3 --t-end 1 --quiet
"$venv/bin/hpccat" evolve --theory isotropic --t-end 1 --quiet -o isotropic.h5
"$venv/bin/hpccat" run --rotation 0.5 --grid 3x3x4 --tolerance 1e-2 --quiet -o rotating.h5
"$venv/bin/hpccat" evolve --theory isotropic --imf kroupa --imf-bins 4 --units physical --mass 1e5 --scale 3 \
    --stellar-evolution chernoff-weinberg --t-end 5 --quiet -o ageing.h5
"$venv/bin/hpccat" observe ageing.h5
printf 'R[pc] sigma[km/s] error\n1 4 0.2\n3 3.5 0.2\n6 2.8 0.2\n' > los.txt
"$venv/bin/hpccat" fit --observations los.txt --distance-kpc 4 --age 30 --stellar-evolution chernoff-weinberg \
    --imf-max 12 --imf-bins 3 --galactic-radius-kpc 8 --heating none --virial-radius 3 --W0 5 --free mass \
    --retentions 1 --theory isotropic --quiet
"$venv/bin/hpccat" sample --n-stars 500 -o stars.dat
"$venv/bin/hpccat" measure stars.dat --quiet
for file in map collapse measurement rotating ageing fit; do
    "$venv/bin/hpccat" plot $file.h5
done
"$venv/bin/python" -c '
import hpccat, pickle
assert abs(hpccat.load("map.h5").integrated_rates().dM_dt / -1.245e-6 - 1) < 1e-3
assert pickle.loads(pickle.dumps(hpccat.King(3))).density(1) == hpccat.King(3).density(1)'
