#!/bin/bash
# The paper's N-body campaign: 400 runs of 100,000 stars with your own NBODY6++GPU, then their measurement.
# It takes about 400 GPU-days and 2 TB. From the top of the checkout, on a login node:
#   slurm/paper-campaign.sh /path/to/nbody6++ [options of sbatch, such as --account=a --partition=gpu]
# The measuring jobs get the same options, but no GPU. MEASURE_PARTITION sends them to another partition.
# Running it again repeats only the runs that did not finish. `make figures` then draws the results.
set -euo pipefail
executable=${1:?usage: paper-campaign.sh NBODY6_EXECUTABLE [SBATCH_OPTION...]}
shift

for q in 1 0 -6 -16 -30; do
    runs=results/nbody/campaign-q$q
    hpccat simulate "jobs/nbody/simulate-q$q.toml" --executable "$executable" --output "$runs"
    array=$(sbatch --parsable --gres=gpu:1 "$@" "$runs/array.sh")
    sbatch "$@" ${MEASURE_PARTITION:+"--partition=$MEASURE_PARTITION"} --gres=none --ntasks=40 --time=04:00:00 \
        --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes <<MEASURE
#!/bin/bash
set -e
export SLURM_EXPORT_ENV=ALL
srun --kill-on-bad-exit hpccat measure jobs/nbody/measure-q$q.toml $runs --force -o results/nbody/measurement-q$q.h5
hpccat compare results/nbody/measurement-q$q.h5 --force -o results/nbody/comparison-q$q.h5
MEASURE
done
