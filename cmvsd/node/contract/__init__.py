"""All that a driver of the node needs to know."""
