"""Tick files and scenarios, read into one feed in order of time.

A file goes from `inputs` (find, unpack) through `formats` (columns, by a row of `layouts`) and
`quotes` (times and exact mids) into the `spool`, from which a `feed` merges them all.
"""
