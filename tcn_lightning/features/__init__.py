"""What a network reads of the calendar, the naive forecasts, and augmentations."""
