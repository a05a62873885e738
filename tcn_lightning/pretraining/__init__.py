"""Pretraining: a corpus, made series, their batches, and the job."""
