"""What a column means: the known layouts, and times and numbers however they are spelt."""
