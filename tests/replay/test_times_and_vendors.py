"""Times as people store them, and what only a vendor's habits can tell."""

import lzma
import random
import struct
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hawkes_monitor.model.times import DAY, HOUR, parse_time
from hawkes_replay.sources.files import lines
from support.feeds import T0, changes, plain_blocks, rows
from support.layouts import (
    ALL,
    CLOCK,
    LOCAL,
    NEW_YORK,
    QUOTES,
    Quote,
    assert_expected,
    shifted,
    text,
)


def late(row, by=9 * HOUR + 50 * 60 * 10**9):
    """Write the quotes so that midnight falls between their two blocks."""
    return "\n".join(row(Quote(ns + by, bid, ask)) for ns, bid, ask in QUOTES), by


NIGHTS = {
    "times of day": ("time,bid,ask", "", 0, ("--date", "2010-05-06")),
    "dated by its start": ("date,time,bid,ask", "20100506,", 0, ()),
    "dated by its trading day": ("trade_date,time,bid,ask", "20100507,", 0, ()),
    "Friday's, dated Monday": ("TradingDay,UpdateTime,bid,ask", "20100510,", DAY, ()),
}


@pytest.mark.parametrize("form", NIGHTS)
@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 3000])
def test_a_session_runs_on_past_midnight(read, form, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    header, date, later, flags = NIGHTS[form]
    body, by = late(lambda q: f"{date}{q.at(CLOCK)},{q.bid},{q.ask}")
    assert_expected(read(f"{header}\n{body}", *flags).out, shifted(by + later))


def test_several_days_without_dates_are_refused(read):
    morning = text("", lambda q: f"{q.at(CLOCK, NEW_YORK)},{q.bid},{q.ask}")
    content = text("time,bid,ask", lambda q: f"{q.at(CLOCK)},{q.bid},{q.ask}") + morning
    assert "several days" in read(content, "--date", "2010-05-06", code=2).err


@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 3000])
def test_a_sequence_orders_rows_with_one_stamp(read, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    tied = [(ns - ns % 10**9, bid, ask) for ns, bid, ask in QUOTES]
    body = [f"{at},{ns},{bid},{ask}" for at, (ns, bid, ask) in enumerate(tied)]
    random.Random(1).shuffle(body)
    expected = plain_blocks(changes(tied), tied[0][0], tied[-1][0])
    assert_expected(read("\n".join(["seq_no,ts,bid,ask", *body])).out, expected)


def test_a_zone_moves_metatraders_numbers_and_is_otherwise_not_ignored_in_silence(read):
    content = text("time,bid,ask,time_msc", lambda q: f"{q.ms // 1000},{q.bid},{q.ask},{q.ms}")
    assert_expected(read(content, "--tz", "Europe/Athens").out, shifted(-3 * HOUR))
    said = read(text("ts,bid,ask", lambda q: f"{q.ms},{q.bid},{q.ask}"), "--tz", "Europe/Athens")
    assert_expected(said.out)
    assert "--tz has moved no time" in said.err


def test_a_fit_finds_no_kernel_faster_than_the_stamps(read):
    seconds = np.sort(np.random.default_rng(1).integers(1201, size=2400)) + T0 // 10**9
    fits = [row for row in rows(read("\n".join(map(str, seconds)), "--fit").out) if row["fit_n"]]
    assert fits
    assert all(float(row["fit_beta"]) < 1 or float(row["fit_n"]) < 0.1 for row in fits)


def lean(row, hours=0):
    return text("", lambda q: row(q.day_ms + int(hours * 3_600_000), q))


def equity(ms, q):
    ms += 0.25 * (q.ms % 2)
    return f"{ms},{q.cents[0]}00,1,0,0,P,1,0\n{ms},0,0,{q.cents[1]}00,1,P,1,0"


BI5 = lzma.compress(
    b"".join(struct.pack(">3i2f", q.day_ms, *q.cents[::-1], 1, 1) for q in ALL), lzma.FORMAT_ALONE
)
# By path: the file, its symbol, and what the account says.
VENDORS = {
    "forex/fxcm/20100506_eurusd_tick_quote.csv": (
        lean(lambda ms, q: f"{ms},{q.bid},{q.ask}", -5),
        "EURUSD",
        "GMT+5",
    ),
    "equity/india/20100506_sbin_Quote_Tick.csv": (lean(equity, 5.5), "SBIN", "Kolkata"),
    "crypto/20100506_btcusd_tick_quote.csv": (
        lean(lambda ms, q: f"{ms},{q.bid},1e-05,{q.ask},2,0"),
        "BTCUSD",
        "Lean crypto",
    ),
    "future/20100506_es_tick_quote_201006.csv": (
        lean(lambda ms, q: f"{ms},{q.bid},1,,,,0\n{ms},0,0,{q.ask},1,CME,0"),
        "ES_201006",
        "Lean futures",
    ),
    "USDJPY/2010/04/06_ticks.bi5": (BI5, "USDJPY", "skipped none\n9"),
    "COFFEE/2010/04/06_ticks.bi5": (BI5, "COFFEE", "scale of COFFEE is not known"),
    "EURUSD_Ticks_2010.05.06.csv": (
        text(
            "Time (EET),Ask,Bid,AskVolume,BidVolume",
            lambda q: f"{q.at('%Y.%m.%d ' + CLOCK, ZoneInfo('EET'))},{q.ask},{q.bid},1,1",
        ),
        "EURUSD",
        "JForex",
    ),
    "ES 06-10.Last.txt": (
        text("", lambda q: f"{q.at('%Y%m%d %H%M%S ')}0000;{q.ask};{q.bid};{q.ask};1"),
        "ES 06-10",
        "only at trades",
    ),
    "IQ.csv": (
        text("", lambda q: f"{q.at(LOCAL, NEW_YORK)},1.5,10,99,{q.bid},{q.ask},1,C,11,17,0,6,"),
        "IQ",
        "only at trades",
    ),
}


@pytest.mark.parametrize("path", VENDORS)
def test_what_only_a_vendors_habits_can_tell(read, path):
    content, symbol, account = VENDORS[path]
    said = read(content, name=path)
    assert_expected(said.out)
    assert rows(said.out)[0]["symbol"] == symbol
    assert account in said.err


def test_histdata_follows_summer_time_unless_its_week_opens_an_hour_early(read):
    def saved(zone, by):
        return late(lambda q: f"{q.at('%Y%m%d %H%M%S', zone)},{q.bid},{q.ask},0", by)[0]

    opening = parse_time("2010-05-09T21:00:00Z") - T0
    assert_expected(read(saved(timezone(timedelta(hours=-5)), opening)).out, shifted(opening))
    said = read(saved(NEW_YORK, opening))
    assert_expected(said.out, shifted(opening))
    assert "daylight saving" in said.err
