#!/bin/bash
# One task of a sweep for each array index. `hpccat sweep JOB.toml --list` numbers the tasks.
#   sbatch --array=0-14 slurm/sweep.sh JOB.toml
# Afterwards:  hpccat sweep JOB.toml --gather
#SBATCH --job-name=hpccat-sweep
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your MPI module and activate the environment here.
srun hpccat sweep "$@" --task "$SLURM_ARRAY_TASK_ID"
status=$?
if [ "$status" = 75 ]; then  # stopped early, can resume
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
