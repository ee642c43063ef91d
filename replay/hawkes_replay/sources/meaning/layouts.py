"""The layouts that are recognised. A new one is a row of LAYOUTS, where the first match wins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hawkes_monitor.model.arrays import Floats
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.fields import NAMES, key
from hawkes_replay.sources.options import ROLES, NotTicks, ReadOptions

NEW_YORK = "America/New_York"
_DAY = r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)"
_HOUR = r"(?P<hour>\d\d)h_ticks[^/]*$"
_NUMBER = r"-?[\d.,]+"


@dataclass(frozen=True)
class Layout:
    """A column is a list of names in order of preference, as `key` spells them, or a number."""

    name: str
    time: str
    bid: str = ""
    ask: str = ""
    mid: str = ""
    date: str = ""
    symbol: str = ""
    suffix: str = ""  # the share class, added to the symbol
    venue: str = ""  # quotes that differ here are not one book
    needs: str = ""  # the columns by which a header is recognised
    mark: str = ""  # and text that one of its names must have
    row: str = ""  # or, with no header, a pattern for a row whose cells are joined by |
    path: str = ""  # a pattern for the vendor's path, which may hold symbol, date and hour
    only_by_path: bool = False  # its columns alone could be anyone's
    zone: str | None = None  # of times that name none
    zone_is_sure: bool = False  # so --tz does not change it
    unit: str | None = None  # of numbers that count from the date in the path
    scale: float = 1  # prices are divided by it; 0 for Databento, which may use 1 or 1e9
    no_price: tuple[float, ...] = ()
    # carried: an empty side is unchanged. paired: also, a bid row and its ask row are one quote.
    sides: Literal["both", "carried", "paired"] = "both"
    where: tuple[tuple[str, str], ...] = ()  # rows count if these columns have these values
    unfit: tuple[tuple[str, str, str], ...] = ()  # a column, a pattern for all its cells, and why
    caution: str = ""

    def scaled(self, values: Floats) -> Floats:
        """Turn a column's numbers into prices; NaN for those that mean none."""
        for nothing in self.no_price:
            values = np.where(values == nothing, np.nan, values)
        scale = self.scale
        if not scale:
            values = np.where(np.abs(values) < 9e18, values, np.nan)  # its "undefined"
            known = values[~np.isnan(values)]
            scale = 1e9 if (known % 1 == 0).all() and np.abs(known).max(initial=0) >= 1e6 else 1
        return values if scale == 1 else values / scale


_TAQ = Layout(
    "WRDS TAQ, national best", "timem", "bestbid", "bestask", date="date", symbol="symroot",
    suffix="symsuffix", needs="timem bestbid", zone=NEW_YORK, no_price=(0,),
)  # fmt: skip
_LEAN_PATH = rf"(?:/(?P<symbol>[^/]+)/{_DAY}_quote\.[^/]+(?:/[^/]+)?$)"
_LEAN_FILE = rf"/{_DAY}_(?P<symbol>[^/_]+)_(?:quote_tick|tick_quote)[^/]*$"
LOBSTER = Layout(
    "LOBSTER", "1", "4", "2", path=rf"/(?P<symbol>[^/_]+)_{_DAY}_[^/]*$", zone=NEW_YORK, unit="s",
    scale=1e4, no_price=(9999999999, -9999999999),
)  # fmt: skip
BI5 = Layout(
    "Dukascopy bi5", "1", "3", "2", zone="UTC", zone_is_sure=True, unit="ms",
    path=rf"(?:/(?P<symbol>[^/]+))?/(?P<year>\d{{4}})/(?P<month0>\d\d)/(?P<day>\d\d)/{_HOUR}"
    f"\n{_HOUR}",
)  # fmt: skip
BINANCE_CAPTURE = Layout("Binance capture", "time", "bid", "ask", symbol="symbol", no_price=(0,))
PLAIN = Layout(
    "plain",
    time=NAMES["time"],
    bid=NAMES["bid"],
    ask=NAMES["ask"],
    mid=NAMES["mid"],
    date="date day",
    symbol=NAMES["symbol"],
    venue="exchange venue",
    path=r"/(?:symbol|ticker)=(?P<symbol>[^/]+)/",
)
_REFINITIV = Layout(
    "Refinitiv Tick History", "datetime timeg", "bidprice", "askprice", date="dateg", symbol="ric",
    needs="ric type bidprice", zone="UTC", no_price=(0,), sides="carried",
    where=(("type", "quote"),),
)  # fmt: skip
_TAQ_BY_EXCHANGE = replace(
    _TAQ, name="WRDS TAQ", bid="bid", ask="ask", venue="ex", needs="timem bid",
    caution="quotes of several exchanges are not one book. Use the national best "
    "(BEST_BID, BEST_ASK), or pick one exchange, as with --where EX=N",
)  # fmt: skip
_METATRADER = Layout(
    "MetaTrader 5", "time", "bid", "ask", date="date", needs="date time bid ask last volume",
    path=r"/(?P<symbol>[^/]+)_\d{12}_\d{12}\.[^/]*$", no_price=(0,), sides="carried",
)  # fmt: skip
_DUKASCOPY_WEB = Layout(
    "Dukascopy web export", "gmttime", "bid", "ask", needs="gmttime bid", zone="UTC",
    zone_is_sure=True, path=r"/(?P<symbol>[^/_]+)_Ticks_[^/]*$",
)  # fmt: skip
_BOOK_TICKER = r"/(?P<symbol>[^/-]+)-bookTicker-[^/]*$"
LAYOUTS = (
    Layout("Databento", "tsevent", "bidpx00", "askpx00", symbol="symbol instrumentid",
           needs="tsevent bidpx00", zone="UTC", scale=0, venue="publisherid",
           unfit=(("rtype", r"19[2-6]|[ct]*bbo.*", "the book is only sampled. Use mbp-1"),
                  ("action", "T", "there are quotes only at trades. Use mbp-1"))),
    _REFINITIV,
    replace(_REFINITIV, needs="ric bidprice", mark="#RIC"),
    _TAQ,
    _TAQ_BY_EXCHANGE,
    replace(_TAQ_BY_EXCHANGE, name="WRDS TAQ, monthly", time="time", ask="ofr", symbol="symbol",
            needs="symbol date time bid ofr"),
    _METATRADER,
    replace(_METATRADER, needs="time bid ask", mark="<BID>"),
    Layout("Tardis", "timestamp", "bidprice bids0price", "askprice asks0price", symbol="symbol",
           needs="exchange symbol timestamp localtimestamp", venue="exchange", zone="UTC"),
    Layout("Binance bookTicker dump", "transactiontime", "bestbidprice", "bestaskprice",
           needs="transactiontime bestbidprice", path=_BOOK_TICKER, no_price=(0,)),
    _DUKASCOPY_WEB,
    replace(_DUKASCOPY_WEB, time="localtime", needs="localtime bid askvolume", zone=None,
            zone_is_sure=False),
    Layout("dukascopy-node", "timestamp", "bidprice", "askprice",
           needs="timestamp askprice bidprice", only_by_path=True,
           path=r"/(?P<symbol>[^/-]+)-tick-\d{4}-[^/]*$"),
    PLAIN,
    Layout("HistData", "1", "2", "3", row=rf"\d{{8}} \d{{9}}(\|{_NUMBER}){{2,3}}", zone="Etc/GMT+5",
           path=r"/DAT_ASCII_(?P<symbol>[^/_]+)_T_[^/]*$"),
    Layout("TrueFX", "2", "3", "4", symbol="1", zone="UTC",
           row=rf"[A-Za-z]{{3}}/[A-Za-z]{{3}}\|\d[^|]+(\|{_NUMBER}){{2}}"),
    Layout("Dukascopy CSV", "1", "2", "3", zone="UTC",
           row=rf"\d{{4}}\.\d\d\.\d\d [\d:.,]+(\|{_NUMBER}){{4}}"),
    Layout("Lean equity", "1", "2", "4", row=r"\d{1,8}(\|\d+){4}\|[A-Za-z]*\|\w*\|[01]",
           path=f"{_LEAN_FILE}\n{_LEAN_PATH}", zone=NEW_YORK, unit="ms", scale=1e4, no_price=(0,),
           sides="paired"),
    Layout("Lean forex", "1", "2", "3", row=rf"\d{{1,8}}(\.\d+)?(\|{_NUMBER}){{2}}",
           path=f"{_LEAN_FILE}\n{_LEAN_PATH}", only_by_path=True, zone="UTC", unit="ms"),
    Layout("Lean crypto", "1", "2", "4", row=rf"\d{{1,8}}(\.\d+)?(\|{_NUMBER}){{4}}",
           path=f"{_LEAN_FILE}\n{_LEAN_PATH}", only_by_path=True, zone="UTC", unit="ms"),
    Layout("Binance bookTicker dump", "6", "2", "4", path=_BOOK_TICKER, no_price=(0,),
           row=rf"\d+(\|{_NUMBER}){{4}}(\|\d{{13,16}}){{2}}"),
)  # fmt: skip

_BARS = {"open", "high", "low", "close"}
_TRADES = {"price", "last", "lastprice", "tradeprice", "px"}
_HARMLESS = re.compile(r"|simulated|id|index|indexlevel0|unnamed0|seq|run|heartbeat|end|event|row")


def path_facts(layout: Layout, path: str) -> dict[str, str]:
    """Give what the vendor's path says. A layout may have a pattern on each line."""
    matches = (re.search(pattern, path, re.I) for pattern in layout.path.splitlines())
    return next(({k: v for k, v in m.groupdict().items() if v} for m in matches if m), {})


def places(layout: Layout, names: Sequence[str]) -> dict[str, int]:
    """Give the index of each column that the layout uses and the file has."""
    keys = [key(name) for name in names]
    wanted = {role: getattr(layout, role) for role in (*ROLES, "suffix", "venue")}
    wanted |= {f"={name}": name for name, *_ in layout.where + layout.unfit}
    wanted["simulated"] = "simulated"
    found = {}
    for role, choices in wanted.items():
        for choice in choices.split():
            if choice in keys or (choice.isdecimal() and 0 < int(choice) <= len(keys)):
                found[role] = keys.index(choice) if choice in keys else int(choice) - 1
                break
    if found.get("date") == found.get("time"):
        found.pop("date", None)
    if "bid" in found and "ask" in found:
        found.pop("mid", None)
    return found


def with_flags(layout: Layout, options: ReadOptions) -> Layout:
    changes = {role: key(name) for role, name in options.columns.items()}
    if "mid" in changes:
        changes = {"bid": "", "ask": ""} | changes
    own = {key(options.where[0]): options.where[1]} if options.where else {}
    where = tuple((dict(layout.where) | own).items())
    if options.empty_side and layout.sides != "paired":
        changes["sides"] = "carried" if options.empty_side == "unchanged" else "both"
    return replace(layout, **changes, where=where)  # type: ignore[arg-type]  # roles are text fields


def by_header(names: Sequence[str], path: str, options: ReadOptions) -> Layout | None:
    """Give the layout that has these columns."""
    keys = {key(name) for name in names}
    for layout in LAYOUTS:
        named = path_facts(layout, path) or not layout.only_by_path
        marked = layout.mark in " ".join(names).upper()
        if not layout.row and keys >= set(layout.needs.split()) and named and marked:
            flagged = with_flags(layout, options)
            if keys & set(flagged.time.split()):
                return flagged
    return None


def check(layout: Layout, names: Sequence[str], place: str, options: ReadOptions) -> None:
    """Refuse columns that would be misread as quotes or as bare events."""
    found, listed = places(layout, names), ", ".join(name[:40] for name in names[:20])
    asked = options.columns | (
        {f"={key(options.where[0])}": options.where[0]} if options.where else {}
    )
    for role, name in asked.items():
        if role not in found and name:
            raise InputError(f"{place}: there is no column {name!r}. The columns are: {listed}")
    keys = [key(name) for name in names]
    for role in ROLES:
        if role in found and keys[found[role]] and keys.count(keys[found[role]]) > 1:
            raise InputError(
                f"{place}: two columns are called {names[found[role]]!r}. "
                f"Pick one by its number, as in --columns {role}={found[role] + 1}."
            )
    if ("bid" in found) != ("ask" in found) and "mid" not in found:
        raise NotTicks(
            f"{place}: a quote needs both bid and ask, but the columns are: {listed}. "
            "Name them with --columns bid=NAME,ask=NAME."
        )
    others = {name for at, name in enumerate(keys) if at not in found.values()}
    if others >= _BARS or others >= {f"bid{name}" for name in _BARS}:
        raise NotTicks(
            f"{place}: these are bars (open, high, low, close), and ñ needs every quote. "
            "Export ticks."
        )
    if "bid" in found or "mid" in found or options.columns.get("mid") == "":
        return
    if prices := sorted(others & _TRADES):
        raise NotTicks(
            f"{place}: "
            "there is a price but no bid and ask, so these look like trades, and ñ counts "
            f"changes of the mid. If that price is a mid, pass --columns mid={prices[0]}."
        )
    if not all(map(_HARMLESS.fullmatch, others)):
        raise NotTicks(
            f"{place}: no bid, ask or mid is among the columns: {listed}. Name them with --columns "
            "bid=NAME,ask=NAME, or pass --columns mid= if every row is an event."
        )
