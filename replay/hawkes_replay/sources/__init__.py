"""Tick files and scenarios, read into one feed in order of time.

`load` takes each file through `files` (bytes to a table) and `rows` (the table to ordered quotes).
Both ask `meaning` what the columns are.
"""
