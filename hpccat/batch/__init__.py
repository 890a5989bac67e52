"""A computing cluster: its MPI, its Slurm, and scripts for N-body codes."""
