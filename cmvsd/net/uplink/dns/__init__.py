"""A stub resolver's parts: which name servers there are, what to say to them, and how to ask."""
