"""Send quotes to a broker as numbered batches."""
