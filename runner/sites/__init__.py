"""What Slurm and AWS need."""
