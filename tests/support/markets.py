"""Simulated markets of many symbols, with bursts and crashes."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from support.feeds import T0, S, hawkes, walk, with_fall

AT = 4500  # seconds after T0 at which a market's event begins


def symbol(number, seconds, at=AT, burst=False, fall=0, rate=0.5):
    ts = hawkes(seconds, n=0.3, rate=rate, seed=number)
    if burst or fall:
        start = T0 + (at + number % 20) * S
        ts = np.sort(
            np.concatenate([ts, hawkes(150, n=0.7, rate=12 * rate, seed=number + 1, start=start)])
        )
    return ts, with_fall(ts, walk(ts, seed=number, tick=0.005), at, fall)


def market(size=200, bursting=67, falling=7, seconds=6600, **more):
    """The last `falling` of those that burst fall by 12%."""
    return {
        f"S{n:03}-simulated": symbol(
            n, seconds, burst=n < bursting, fall=12 * (0 < bursting - n <= falling), **more
        )
        for n in range(size)
    }


def table(symbols):
    names = np.repeat(list(symbols), [len(ts) for ts, _ in symbols.values()])
    ts, mids = map(np.concatenate, zip(*symbols.values(), strict=True))
    order = np.argsort(ts, kind="stable")
    return {"ts": ts[order], "mid": mids[order], "symbol": names[order]}


def write(path, symbols):
    pq.write_table(pa.table(table(symbols)), path)
    return path


def messages(symbols, since=0, until=10**9, end=False, size=5000):
    """Give batches for one shared stream, of the quotes from `since` to `until` seconds."""
    columns = table(symbols)
    low, high = np.searchsorted(columns["ts"], [T0 + since * S, T0 + until * S])
    parts = (slice(at, min(at + size, high)) for at in range(low, high, size))
    found = [{name: own[part].tolist() for name, own in columns.items()} for part in parts]
    return found + [{"end": True}] * end
