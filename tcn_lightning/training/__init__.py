"""Fitting one model: the Trainer, its callbacks, ranks and W&B."""
