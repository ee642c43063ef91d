"""Stage 1: which stamps count, how far time has come, and where data is missing."""
