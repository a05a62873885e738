"""What sweeps and fleets share to start jobs: workers on one machine, and SLURM."""
