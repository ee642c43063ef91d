"""Event time: the clock, mid changes, ring buffers and the engine. No I/O and no wall clock."""
