"""Recorded links, and the tables that they are kept in."""
