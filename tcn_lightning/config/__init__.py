"""Configs and command lines. Nothing here imports torch, so mistakes are reported at once."""
