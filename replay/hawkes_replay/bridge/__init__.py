"""Live sources. A new venue is a file like `binance.py` and an entry in VENUES."""

from hawkes_replay.bridge import binance

VENUES = {"binance": binance.SPOT, "binance-futures": binance.FUTURES}
