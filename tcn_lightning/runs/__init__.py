"""One run: its folder, checkpoints, training loop and tracking."""
