"""Files whose layout is in no list: each is read right, or refused with a command that reads it."""

import json
import random
import shlex
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from hawkes_monitor.model.times import DAY
from hawkes_replay.sources.files import lines
from support.feeds import T0, rows
from support.layouts import (
    ALL,
    CLOCK,
    LOCAL,
    PLAIN,
    QUOTES,
    assert_expected,
    text,
    write,
)

SHANGHAI = ZoneInfo("Asia/Shanghai")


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
    "all bids, then all asks": (
        text("time,side,price", lambda q: f"{q.iso},QUOTE BID,{q.bid}")
        + text("", lambda q: f"{q.iso},QUOTE ASK,{q.ask}"),
        "side = side",
    ),
    "a time for each side": (
        text(
            "trade_time,bid,bid_time,ask,ask_time",
            lambda q: (
                f"{T0},{q.bid},{q.ms - q.ms % 2 * 9000},{q.ask},{q.ms - (1 - q.ms % 2) * 9000}"
            ),
        ),
        "the later",
    ),
    "local text beside a count": (
        text(
            "datetime,datetime_nano,bid,ask",
            lambda q: f"{q.at(LOCAL, SHANGHAI)},{q.ns},{q.bid},{q.ask}",
        ),
        "time = datetime_nano",
    ),
    "a list a line": (
        text(
            "", lambda q: json.dumps([{"T": "q", "S": "F", "bp": q.bid, "ap": q.ask, "t": q.iso}])
        ),
        "symbol = data.S",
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
    "called s": both(
        "t,s,b,a", lambda q: f"{q.ms},A,{q.bid},{q.ask}", lambda q: f"{q.ms},B,{other(q)}"
    ),
    "each on its own venue": both(
        "ts,code,exchange,bid,ask",
        lambda q: f"{q.ms},A,SH,{q.bid},{q.ask}",
        lambda q: f"{q.ms},B,SZ,{other(q)}",
    ),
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
    "side by side": (
        text("ts,A.bid,A.ask,B.bid,B.ask", lambda q: f"{q.ms},{q.bid},{q.ask},{other(q)}"),
        "side by side",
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
    hits = text(
        "ts,side,price", lambda q: f"{q.ms}," + chance.choice([f"Bid,{q.bid}", f"Ask,{q.ask}"])
    )
    assert "may be trades" in read(hits, code=2).err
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


@pytest.mark.parametrize("command", [("analyze", "--alerts"), ("scan", "-o"), ("years", "-o")])
def test_an_output_that_promises_a_spreadsheet_is_refused(tmp_path, replay, command):
    write(tmp_path, {"q.csv": PLAIN})
    words = command[0], tmp_path / "q.csv", command[1]
    assert ".xlsx is not offered" in replay(*words, tmp_path / "x.xlsx", code=2).err
    assert not (tmp_path / "x.xlsx").exists()
