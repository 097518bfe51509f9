"""The state of the video that is being bought: its segments, its origin, and who else watches."""
