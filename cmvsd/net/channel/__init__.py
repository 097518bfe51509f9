"""Authenticated connections between members, and the encoding of what they carry."""
