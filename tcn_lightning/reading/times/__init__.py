"""Stage 3: placing records in time."""
