"""From a network's outputs to quantiles. pipeline.py has the stages in order."""
