"""Wires the node to the network, the player and the ledger."""
