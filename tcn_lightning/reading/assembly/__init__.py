"""Stage 4: from rows in time to a Panel on one regular axis."""
