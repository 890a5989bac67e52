#!/bin/bash
# One map on many ranks:  sbatch slurm/map.sh JOB.toml
# If it stops at the time limit, submit it again: it resumes.
#SBATCH --job-name=hpccat
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120

# Load your MPI module and activate the environment here. `hpccat doctor` says which --mpi srun needs.
export SLURM_EXPORT_ENV=ALL
srun --kill-on-bad-exit hpccat run "$@"
