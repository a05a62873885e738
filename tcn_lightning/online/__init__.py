"""Learning from newer rows after training."""
