"""Scoring forecast files: those of a vendor, of another library, or of our own earlier jobs."""
