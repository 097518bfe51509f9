"""What both sides of the auction share: peers, prices and accounts."""
