"""Hydra finds sweepers and launchers only under hydra_plugins."""
