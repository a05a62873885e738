"""Optimisers, their schedules, and the averaging of weights."""
