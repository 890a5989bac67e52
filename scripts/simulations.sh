#!/usr/bin/env bash
# The paper's comparison of theory and simulation, from nothing. Run again, it goes on where it stopped.
#
#     scripts/simulations.sh [FOLDER]
#
# If FOLDER already holds runs of another code in q1, q0, q-6 and q-30, set GIVEN_RUNS=1 to use those.
# CORES is the number of processes, and QS lists the clusters. SIMULATE and COMPARE hold further flags for those
# commands, and SLOW_THEORY those for the comparisons with the resonant theories alone.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-results/simulations}
cores=${CORES:-2}
read -ra qs <<< "${QS:-1 0 -6 -30}"
read -ra simulate_flags <<< "${SIMULATE:-}"
read -ra compare_flags <<< "${COMPARE:-}"
read -ra slow_flags <<< "${SLOW_THEORY:-}"

for q in "${qs[@]}"; do
    # At q = -30 this is the same share of a relaxation time as in the paper.
    t_end=$([ "$q" = -30 ] && echo 6.25 || echo 10)
    if [ -z "${GIVEN_RUNS:-}" ]; then
        mpiexec -n "$cores" hpccat simulate "$root/jobs/nbody/hermite.toml" --q "$q" --t-end "$t_end" \
            "${simulate_flags[@]}" -o "$folder/q$q"
    fi
    mpiexec -n "$cores" hpccat measure "$root/jobs/nbody/measure-q$q.toml" "$folder/q$q" --t-last "$t_end" \
        --force -o "$folder/measurement-q$q.h5" > /dev/null
    # This makes the local evolutions, which both slow theories then find.
    hpccat compare "$folder/measurement-q$q.h5" "${compare_flags[@]}" --force -o "$folder/local-q$q.h5" > /dev/null
done

# A comparison takes one core, so several run side by side.
for theory in balescu-lenard resonant; do
    for q in "${qs[@]}"; do
        if [ ! -e "$folder/$theory-q$q.h5" ]; then
            printf '%s\0' "$folder/measurement-q$q.h5" --theory "$theory" -o "$folder/$theory-q$q.h5"
        fi
    done
done | xargs -0 -r -n 5 -P "$cores" hpccat compare "${compare_flags[@]}" "${slow_flags[@]}" > /dev/null

python "$root/analysis/simulations.py" "$folder"
