"""From bytes to a table: find the files, unpack them, and read each format."""
