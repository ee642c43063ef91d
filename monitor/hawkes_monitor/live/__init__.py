"""The running monitor, its watchdog and health, and the read-only view of it."""
