"""Stage 1: from paths and bytes to tables. `layouts` then gives them one row per time."""
