"""The connection to a broker: a subscription that comes back, and a sender that loses nothing."""
