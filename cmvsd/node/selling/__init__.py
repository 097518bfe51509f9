"""The auctioneer's side: for whom this device's uplink downloads, and on what terms."""
