"""HTTP: the API and the live page."""
