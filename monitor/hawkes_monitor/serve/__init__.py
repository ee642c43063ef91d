"""What the monitor shows and sends: metrics, API, live page, health and notifications."""
