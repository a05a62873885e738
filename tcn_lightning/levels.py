"""The quantile levels that the pretrained network gives. Any other lies between or beyond them."""

LEARNT_LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.995)
