"""The inputs and decoders of releases up to 0.3, so that their checkpoints forecast as they did.

They are frozen: only `models/factory.py` imports them, and no new run has them.
"""
