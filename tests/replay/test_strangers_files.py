"""Files whose layout is in no list: each is read right, or refused with a command that reads it."""

import json
import lzma
import random
import shlex
import struct
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from hawkes_monitor.model.times import DAY, HOUR, parse_time
from hawkes_replay.sources.files import lines
from support.feeds import T0, changes, plain_blocks, rows
from support.layouts import (
    ALL,
    EXPECTED,
    NEW_YORK,
    PLAIN,
    QUOTES,
    Quote,
    assert_expected,
    text,
    write,
)

CLOCK, LOCAL = "%H:%M:%S.", "%Y-%m-%d %H:%M:%S."
SHANGHAI = ZoneInfo("Asia/Shanghai")


def shifted(by):
    return {start + by: block for start, block in EXPECTED.items()}


def both(header, one, other):
    return text(header, lambda q: f"{one(q)}\n{other(q)}")


def narrow(price):
    return float(np.float32(price))


def nested(q):
    book = {"bids": [[q.bid, "3"], ["1", "9"]], "asks": [[q.ask, "4"]], "ts": str(q.ms)}
    return json.dumps({"arg": {"instId": "X"}, "data": [book]})


def with_vendors_heartbeats(q):
    quote = {"type": "PRICE", "time": q.iso, "bids": [{"price": q.bid}], "asks": [{"price": q.ask}]}
    return json.dumps(quote) + "\n" + json.dumps({"type": "HEARTBEAT", "time": q.iso})


# By form: the file, and the columns that the account must name.
READ = {
    "words in another order": (
        text("priceAsk,sizeBid,priceBid,Quote Time", lambda q: f"{q.ask},7,{q.bid},{q.iso}"),
        "bid = priceBid",
    ),
    "levels": (
        text("ts,ap2,ap1,bp1,bp2,bv1,av1", lambda q: f"{q.ms},{q.ask}9,{q.ask},{q.bid},99,1,2"),
        "ask = ap1",
    ),
    "chinese": (
        text("时间,买二价,买一价,卖一价,买一量", lambda q: f"{q.iso},99,{q.bid},{q.ask},1"),
        "bid = 买一价",
    ),
    "unknown names": (
        text("cuando,alto,bajo", lambda q: f"{q.iso},{q.ask},{q.bid}"),
        "time = cuando, bid = bajo",
    ),
    "sizes named like prices": (
        text(
            "ts,bid,ask,bid_px,ask_px",
            lambda q: f"{q.ms},{q.ms % 89 + 1},{q.ms % 97 + 1},{q.bid},{q.ask}",
        ),
        "bid = bid_px",
    ),
    "unnamed index": (
        text(",Ask,Bid", lambda q: f"{q.at(LOCAL)},{q.ask},{q.bid}"),
        "time = column 1",
    ),
    "index with no place in the header": (
        text("time,bid,ask", lambda q: f"7,{q.iso},{q.bid},{q.ask}"),
        "time = time",
    ),
    "id before the time": (
        text("", lambda q: f"{q.ms % 10**8},EUR/USD,{q.at(LOCAL)},{q.bid},{q.ask},D"),
        "time = column 3",
    ),
    "a mid between": (
        text("", lambda q: f"{q.iso},{q.bid},{sum(q.cents) / 200},{q.ask}"),
        "ask = column 4",
    ),
    "spaces": (text("", lambda q: f"{q.at(LOCAL)}  {q.bid} {q.ask}"), "time = column 1 + column 2"),
    "beside bars": (
        text(
            "time,open,high,low,close,bid_price_1,ask_price_1",
            lambda q: f"{q.iso},1,1,1,1,{q.bid},{q.ask}",
        ),
        "bid = bid_price_1",
    ),
    "one side a row": (
        both(
            "time,type,value",
            lambda q: f"{q.iso},BID,{q.bid}",
            lambda q: f"{q.iso},TRADE,1\n{q.iso},ASK,{q.ask}",
        ),
        "side = type",
    ),
    "the ask first": (
        both("time,side,px", lambda q: f"{q.iso},Offer,{q.ask}", lambda q: f"{q.iso},Bid,{q.bid}"),
        "price = px",
    ),
    "one column a row": (
        both("time,bid,ask", lambda q: f"{q.iso},{q.bid},", lambda q: f"{q.iso},,{q.ask}"),
        "bid = bid",
    ),
    "trades between": (
        both("time,kind,bid,ask", lambda q: f"{q.iso},Q,{q.bid},{q.ask}", lambda q: f"{q.iso},T,,"),
        "rows of other kinds",
    ),
    "nested": (text("", nested), "bid = data.bids.0.0"),
    "vendor's heartbeats": (text("", with_vendors_heartbeats), "bid = bids.0.price"),
    "one document": (
        json.dumps({"results": [{"t": q.ms, "B": 1, "b": q.bid, "A": 2, "a": q.ask} for q in ALL]}),
        "bid = results.b",
    ),
    "the finer time": (
        text("time,stamp_ms,bid,ask", lambda q: f"{q.ms // 1000},{q.ms},{q.bid},{q.ask}"),
        "time = stamp_ms",
    ),
    "the exchange's time": (
        text(
            "timestamp,recv_time,exch_time,bid,ask",
            lambda q: f"{q.ms + 7000},{q.ns + 8 * 10**9 + 1},{q.ms},{q.bid},{q.ask}",
        ),
        "time = exch_time",
    ),
    "three parts": (
        text("Day,Time,Millis,Bid,Ask", lambda q: f"{q.at('%Y%m%d,%H:%M:%S,')},{q.bid},{q.ask}"),
        "time = Day + Time + Millis",
    ),
    "kdb": (
        text("date,time,bid,ask", lambda q: f"2010.05.06,0D{q.at(CLOCK)}000000,{q.bid},{q.ask}"),
        "date + time",
    ),
    "pandas": (
        text("date,time,bid,ask", lambda q: f"2010-05-06,0 days {q.at(CLOCK)},{q.bid},{q.ask}"),
        "date + time",
    ),
    "whole numbers as clocks": (
        text("date,time,bid,ask", lambda q: f"20100506,{q.at('%H%M%S')},{q.bid},{q.ask}"),
        "date + time",
    ),
    "µs since midnight": (
        text("date,time_us,bid,ask", lambda q: f"20100506,{q.day_ms}000,{q.bid},{q.ask}"),
        "unit us",
    ),
    "float32": (
        text("ts,bid,ask", lambda q: f"{q.ms},{narrow(q.bid)},{narrow(q.ask)}"),
        "bid = bid",
    ),
    "float32, printed": (
        text("ts,bid,ask", lambda q: f"{q.ms},{narrow(q.bid):.6f},{narrow(q.ask):.6f}"),
        "bid = bid",
    ),
    "a mid of float32s": (
        text("ts,mid", lambda q: f"{q.ms},{(np.float32(q.bid) + np.float32(q.ask)) / 2!s}"),
        "mid = mid",
    ),
    "a NUL": (PLAIN.replace("\n", "\n2010-05-06T14:00:00Z,1\0\0,2\n", 1), "1 unreadable rows"),
    "NULs between rows": (PLAIN.replace("\n", "\n" + "\0" * 3000, 2), "skipped none"),
}


@pytest.mark.parametrize("form", READ)
@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 9000])
def test_columns_are_found_by_their_names_and_values(read, form, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    content, account = READ[form]
    said = read(content)
    assert_expected(said.out)
    assert account in said.err


@pytest.mark.parametrize("save", [pyarrow.feather.write_feather, pyarrow.parquet.write_table])
def test_columnar_files_may_nest_their_prices_and_hold_spans(tmp_path, replay, save):
    columns = {
        "date": pa.array([T0 // DAY] * len(ALL), pa.date32()),
        "time": pa.array([q.day_ms for q in ALL], pa.duration("ms")),
        "book": [
            {"bids": [{"px": float(q.bid)}, {"px": 1}], "asks": [{"px": float(q.ask)}]} for q in ALL
        ],
    }
    save(pa.table(columns), tmp_path / "q")
    assert_expected(replay("analyze", tmp_path / "q", "--blocks", "-").out)


def other(q):
    return f"{300 + q.ms % 7 / 100:.2f},300.10"


BOOKS = {
    "in turn": both(
        "ts,what,bid,ask", lambda q: f"{q.ms},A,{q.bid},{q.ask}", lambda q: f"{q.ms},B,{other(q)}"
    ),
    "at nearly one price": both(
        "ts,leg,bid,ask",
        lambda q: f"{q.ms},A,{q.bid},{q.ask}",
        lambda q: f"{q.ms},B,{float(q.bid) + 0.5:.2f},{float(q.ask) + 0.5:.2f}",
    ),
    "one after the other": text("ts,what,bid,ask", lambda q: f"{q.ms},A,{q.bid},{q.ask}")
    + text("", lambda q: f"{q.ms},B,{q.bid},{q.ask}"),
    "with no header": both(
        "", lambda q: f"{q.iso},{q.bid},{q.ask},1,A", lambda q: f"{q.iso},{other(q)},2,B"
    ),
}


@pytest.mark.parametrize("form", BOOKS)
@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 9000])
def test_a_column_that_splits_the_rows_is_the_symbol(read, form, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    assert {row["symbol"] for row in rows(read(BOOKS[form]).out)} == {"A", "B"}
    assert_expected(read(BOOKS[form], "--symbol", "A").out)


def test_options_on_one_symbol_are_told_apart_by_their_strike(read):
    content = both(
        "ts,symbol,strike,bid,ask",
        lambda q: f"{q.ms},X,10.5,{q.bid},{q.ask}",
        lambda q: f"{q.ms},X,11,{other(q)}",
    )
    assert_expected(read(content, "--symbol", "X.10.5").out)


def test_files_of_the_same_time_that_differ_in_a_label_are_two_symbols(tmp_path, replay):
    files = {"a.csv": text("ts,what,bid,ask", lambda q: f"{q.ms},A,{q.bid},{q.ask}")}
    files["b.csv"] = text("ts,what,bid,ask", lambda q: f"{q.ms},B,{other(q)}")
    assert_expected(replay("analyze", write(tmp_path, files), "--symbol", "A", "--blocks", "-").out)


def wider(q):
    return f"{float(q.bid) - 0.04:.2f},{q.ask}"


# By fault: the file and its problem. The first command that is offered must read it right.
REFUSED = {
    "venues": (
        both(
            "ts,EX,bid,ask", lambda q: f"{q.ms},N,{q.bid},{q.ask}", lambda q: f"{q.ms},P,{wider(q)}"
        ),
        "not one book",
    ),
    "venues under another name": (
        both(
            "ts,src,bid,ask",
            lambda q: f"{q.ms},N,{q.bid},{q.ask}",
            lambda q: f"{q.ms},P,{wider(q)}",
        ),
        "as venues do",
    ),
    "two levels": (
        text(
            "",
            lambda q: (
                f"{q.iso},{float(q.bid) - 0.05:.2f},{q.bid},{q.ask},{float(q.ask) + 0.05:.2f}"
            ),
        ),
        "several pairs",
    ),
    "swapped": (text("ts,ask,bid", lambda q: f"{q.ms},{q.bid},{q.ask}"), "swapped"),
    "a lone price": (
        text("ts,price", lambda q: f"{q.ms},{sum(q.cents) / 200}"),
        "look like trades",
    ),
    "no date": (text("time,bid,ask", lambda q: f"{q.at(CLOCK)},{q.bid},{q.ask}"), "has no date"),
    "a count from midnight": (
        text("time,bid,ask", lambda q: f"{q.day_ms},{q.bid},{q.ask}"),
        "--unit",
    ),
    "day or month": (
        text("time,bid,ask", lambda q: f"{q.at('%d/%m/%Y ' + CLOCK)},{q.bid},{q.ask}"),
        "may come first",
    ),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_refusal_shows_the_rows_and_a_command_that_reads_them(read, replay, fault):
    content, problem = REFUSED[fault]
    said = read(content, name="my quotes 2010-05-06.csv", code=2).err
    assert problem in said
    assert "(time)" in said
    assert content.splitlines()[1].split(",")[-1] in said
    command = next(line for line in said.splitlines() if line.startswith("  hawkes-replay"))
    assert_expected(replay(*shlex.split(command)[1:]).out)


def test_changes_to_a_whole_book_and_trades_are_no_best_quotes(read):
    chance = random.Random(1)

    def level(q):
        side, depth = chance.choice([-1, 1]), chance.randrange(30)
        return f"{q.ms},{'bid' if side < 0 else 'ask'},{(q.cents[side > 0] + side * depth) / 100}"

    assert "whole book" in read(text("ts,side,price", level), code=2).err
    trades = text("ts,side,price", lambda q: f"{q.ms},{chance.choice('BS')},{q.bid}")
    assert "look like trades" in read(trades, code=2).err


@pytest.mark.parametrize("nothing", ["0,0", "-1,0", "0,"])
def test_zero_and_minus_one_are_no_price_by_their_size_or_their_distance(
    read, replay, tmp_path, nothing
):
    def row(q):
        return f"{q.ms},{q.bid},1,{q.ask},1" + f"\n{q.ms},{nothing},{q.ask},1" * (q.ms % 50 == 0)

    assert_expected(read(text("ts,bid,bidSize,ask,askSize", row)).out)
    scanned = replay("scan", tmp_path / "q.csv").out
    write(tmp_path, {"q.csv": PLAIN})
    assert scanned == replay("scan", tmp_path / "q.csv").out


def test_a_spread_that_trades_at_zero_keeps_its_zeros(read):
    middle = int(np.median([bid for _, bid, _ in QUOTES]))

    def row(q):
        return f"S,{q.iso},Quote,{(q.cents[0] - middle) / 4},5,{(q.cents[1] - middle) / 4},5"

    assert_expected(
        read(text("#RIC,Date-Time,Type,Bid Price,Bid Size,Ask Price,Ask Size", row)).out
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


@pytest.mark.parametrize("command", [("analyze", "--alerts"), ("scan", "-o"), ("years", "-o")])
def test_an_output_that_promises_a_spreadsheet_is_refused(tmp_path, replay, command):
    write(tmp_path, {"q.csv": PLAIN})
    words = command[0], tmp_path / "q.csv", command[1]
    assert ".xlsx is not offered" in replay(*words, tmp_path / "x.xlsx", code=2).err
    assert not (tmp_path / "x.xlsx").exists()
