"""What a part must pass before it is played."""
