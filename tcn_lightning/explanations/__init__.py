"""What a trained model reads and attends to, as tables and pictures."""
