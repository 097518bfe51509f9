"""The links that can be used, their sessions with the origin, and what they were refused."""
