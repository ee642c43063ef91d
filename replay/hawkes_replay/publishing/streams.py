"""Which topic a symbol is published on."""

import re
import zlib
from urllib.parse import quote

from hawkes_monitor.model.text import MAX_SYMBOL_LENGTH


def stream_of(symbol: str, streams: int | None = None) -> str:
    """Name the symbol's stream: its own, or one of `streams` shared ones, by the name's CRC-32.

    >>> stream_of("EUR/USD"), stream_of("ES", 16)
    ('EUR%2FUSD', 'shard-1')
    """
    checksum = zlib.crc32(symbol.encode())
    if streams:
        return f"shard-{checksum % streams}"
    # MQTT and NATS give these characters a meaning in topics.
    name = re.sub(r"[/+#%*>\s]", lambda match: quote(match[0], safe=""), symbol).replace(".", "%2E")
    return name if len(name) <= MAX_SYMBOL_LENGTH else f"{name[:100]}-{checksum:08x}"
