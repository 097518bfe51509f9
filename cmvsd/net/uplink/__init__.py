"""The own link: its state, its guard, and the connections that it dials, shapes and counts."""
