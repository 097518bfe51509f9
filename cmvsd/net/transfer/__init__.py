"""What crosses the WiFi in bulk: tunnels, with their two ends, and copies."""
