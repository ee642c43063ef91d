"""Stage 3: windows close into ring buffers, are judged observed or not, and give rolling ñ."""
