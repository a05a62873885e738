"""From a file to batches: reading, the time axis, scaling, splits and the DataModule."""
