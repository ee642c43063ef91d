"""From the rows of a table to quotes in order of time."""
