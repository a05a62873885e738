"""What a network reads, and the linear baseline that it corrects."""
