"""The bidder's side: which segments this device buys, from which link and at what price."""
