"""Finds the group's devices, and decides which of them to dial."""
