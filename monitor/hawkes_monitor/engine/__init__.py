"""Quotes in, records out. The engine does no I/O and reads no clock.

Its stages are time/, counts/, windows/, blocks.py and alerts/, and each knows only those before
it. `bank` runs the last four for all symbols that share their settings, `roster` says which
symbols there are, and `router` leads each quote through the first to its bank.
"""
