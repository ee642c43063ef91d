"""Live sources: standard input, and the websockets of exchanges."""
