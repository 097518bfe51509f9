"""What a part must pass before a helper forwards it, or a viewer pays for it."""
