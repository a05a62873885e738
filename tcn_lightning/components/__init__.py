"""What stands before and after a network's encoder: its inputs, and its decoder."""
