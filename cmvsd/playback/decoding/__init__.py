"""What this device has been seen to decode in time, and the ceiling that follows from it."""
