#!/bin/bash
# How a map scales on your cluster:  sbatch --ntasks=16 slurm/scaling.sh [JOB.toml] [FLAGS]
# It runs one job on 1, 2, 4, ... ranks, and prints each time, the speed-up, and the share of the work
# that was not shared (Karp & Flatt 1990). By default the job is a map of 6000 x 6000 nodes, which
# needs 5 GB in the present folder for a while.
# Without Slurm:  LAUNCHER=mpiexec MOST_RANKS=8 bash slurm/scaling.sh
#SBATCH --job-name=hpccat-scaling
#SBATCH --ntasks=16
#SBATCH --time=00:30:00
set -eu

# Load your MPI module and activate the environment here. `hpccat doctor` says which --mpi srun needs.
export SLURM_EXPORT_ENV=ALL LC_ALL=C
read -r -a launcher <<< "${LAUNCHER:-srun --kill-on-bad-exit}"
most=${MOST_RANKS:-${SLURM_NTASKS:?submit this with sbatch, or set MOST_RANKS}}
[ $# -gt 0 ] || set -- --q -6 --grid 6000x6000

folder=$(mktemp -d hpccat-scaling.XXXXXX)
trap 'rm -rf "$folder"' EXIT

run_on() {
    local ranks=$1
    shift
    "${launcher[@]}" -n "$ranks" hpccat run "$@" --quiet -o "$folder/map.h5" > /dev/null
}

# The first run compiles the kernels, and is not timed.
run_on "$most" "$@"
printf '%6s %9s %9s %11s\n' ranks seconds speed-up 'not shared'
ranks=1
while true; do
    rm "$folder/map.h5"
    start=$(date +%s.%N)
    run_on "$ranks" "$@"
    seconds=$(awk -v start="$start" -v end="$(date +%s.%N)" 'BEGIN { print end - start }')
    alone=${alone:-$seconds}
    awk -v n="$ranks" -v t="$seconds" -v alone="$alone" 'BEGIN {
        share = n > 1 ? sprintf("%.1f %%", 100 * (n * t / alone - 1) / (n - 1)) : "-"
        printf "%6d %9.2f %9.2f %11s\n", n, t, alone / t, share
    }'
    [ "$ranks" -lt "$most" ] || break
    ranks=$((2 * ranks < most ? 2 * ranks : most))
done
