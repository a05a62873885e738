"""Fleets of series that are too many for memory, forecast and scored part by part."""
