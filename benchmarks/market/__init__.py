"""Whether a group is ever worse than streaming alone, and whether cheating it pays."""
