"""All that only the files of older formats need."""
