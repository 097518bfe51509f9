"""The viewer's HTTP client, which speaks to origins through any link."""
