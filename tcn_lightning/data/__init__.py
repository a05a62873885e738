"""From a panel to batches: the time axis, the task, scaling and the DataModule."""
