"""Jobs, the scheduler, result files and Slurm."""
