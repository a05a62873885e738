"""Where sweeps and fleets run their jobs: workers on this machine, and SLURM."""
