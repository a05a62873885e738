"""The Python API. `tcn_lightning.__all__` names what of it stays compatible."""
