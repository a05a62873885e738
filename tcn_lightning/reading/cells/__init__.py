"""Stage 2: from a table's cells to typed records."""
