#!/bin/bash
# One task of a sweep for each array index. `hpccat sweep JOB.toml --list` numbers the tasks.
#   sbatch --array=0-14 slurm/sweep.sh JOB.toml
# Afterwards:  hpccat sweep JOB.toml --gather
#SBATCH --job-name=hpccat-sweep
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your MPI module and activate the environment here.
export SLURM_EXPORT_ENV=ALL

# A task that stops after the signal is requeued whatever its status: if its ranks are slow to stop,
# MPI_Abort ends them, and srun then reports something other than 75.
# The number of requeues is limited, so that a task that never gets anywhere comes to an end.
max_requeues=20
signalled=0
srun --kill-on-bad-exit hpccat sweep "$@" --task "$SLURM_ARRAY_TASK_ID" &
task=$!
trap 'signalled=1; kill -USR1 "$task" 2>/dev/null' USR1
while kill -0 "$task" 2>/dev/null; do wait "$task"; done
wait "$task"
status=$?
if [ "$status" = 75 ] || { [ "$signalled" = 1 ] && [ "$status" != 0 ]; }; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ]; then
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
    else
        echo "not requeued more than $max_requeues times; submit again to resume" >&2
    fi
fi
exit "$status"
