import gzip
import json
import random
import subprocess

import pyarrow as pa
import pyarrow.parquet
import pytest

from hawkes_monitor.model.times import format_time, parse_time, to_datetime
from hawkes_replay.head_start import HeadStart
from hawkes_replay.sources.files import lines
from hawkes_replay.sources.rows import spool
from support.feeds import S, changes, hawkes, plain_blocks, rows
from support.layouts import (
    ALL,
    EXPECTED,
    LAYOUTS,
    NEW_YORK,
    PLAIN,
    QUOTES,
    assert_expected,
    text,
    write,
)
from support.servers import BIN

HEAD, *BODY = PLAIN.splitlines()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_recognised_without_flags(tmp_path, replay, layout):
    named, symbol, files = LAYOUTS[layout]
    said = replay("analyze", write(tmp_path, files), "--blocks", "-")
    assert_expected(said.out)
    assert named in said.err
    assert symbol in (None, rows(said.out)[0]["symbol"])


SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "code page and title": ("Cours de clôture\n\n" + PLAIN).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "case and spaces": PLAIN.replace(HEAD, "TimeStamp,BID,Ask").replace(",", " , "),
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "quoted": text('"timestamp","bid","ask"', lambda q: f'"{q.iso}","{q.bid}","{q.ask}"'),
    "month by name": text(HEAD, lambda q: f"{q.at('%d %b %Y %H:%M:%S.')},{q.bid},{q.ask}"),
    "date and time apart": text(
        "Date,Time,Bid,Ask", lambda q: f"{q.at('%Y/%m/%d,%H:%M:%S.')},{q.bid},{q.ask}"
    ),
    "newest first": "\n".join([HEAD, *BODY[::-1]]),
    "shuffled": "\n".join([HEAD, *random.Random(1).sample(BODY, len(BODY))]),
    "joined files": "\n".join([HEAD, *BODY[:500], HEAD, *BODY[500:]]),
    "one wild time": "\n".join([HEAD, *BODY[:500], "2031-01-01T00:00:00Z,1,2", *BODY[500:]]),
    "gzip": gzip.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 5000])
def test_a_file_as_people_save_it_gives_the_same_result(read, form, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    assert_expected(read(SAVED[form]).out)


def test_parquet_is_read_with_narrow_floats_and_any_time_unit(tmp_path, replay):
    columns = {"ts": pa.array([q.ms for q in ALL], pa.timestamp("ms"))}
    columns |= {
        side: pa.array([float(getattr(q, side)) for q in ALL], pa.float32())
        for side in ("bid", "ask")
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "q.parquet")
    said = replay("analyze", tmp_path / "q.parquet", "--blocks", "-")
    assert_expected(said.out)
    assert "taken as UTC" in said.err


def test_files_are_put_in_time_order_and_the_last_mid_carries_over(tmp_path, replay):
    write(
        tmp_path, {"b.csv": "\n".join([HEAD, *BODY[:333]]), "a.csv": "\n".join([HEAD, *BODY[333:]])}
    )
    assert_expected(replay("analyze", tmp_path / "*.csv", "--blocks", "-").out)


def test_rows_that_two_files_share_count_once(tmp_path, replay):
    write(
        tmp_path, {"a.csv": "\n".join([HEAD, *BODY[:700]]), "b.csv": "\n".join([HEAD, *BODY[400:]])}
    )
    said = replay("analyze", tmp_path, "--blocks", "-")
    assert_expected(said.out)
    assert "overlap" in said.err


def _lines(name, quotes):
    return [f"{q.ms},{name},{q.bid},{q.ask}" for q in quotes]


# By kind of file: its rows, the flags, and whether the early work can stand.
HEAD_STARTS = {
    "in order": (_lines("A", ALL), (), True),
    "one of two": (sorted(_lines("A", ALL) + _lines("B", ALL[5::2])), ("--symbol", "A"), True),
    "the one that comes late": (
        _lines("B", ALL[:700]) + _lines("A", ALL[700:]),
        ("--symbol", "A"),
        False,
    ),
    "a row out of place": (_lines("A", [*ALL[:300], *ALL[301:], ALL[300]]), (), False),
    "a wild first row": (["1924992000000,A,1,2", *_lines("A", ALL)], (), False),
    "newest first": (_lines("A", ALL[::-1]), (), False),
    "no names": (_lines("", ALL), (), True),
}


@pytest.mark.parametrize("kind", HEAD_STARTS)
def test_analysing_while_reading_changes_no_result(read, kind, monkeypatch):
    body, flags, stands = HEAD_STARTS[kind]
    content, results = "\n".join(["ts,symbol,bid,ask", *body]), []
    after_reading = read(content, *flags).out
    monkeypatch.setattr(lines, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(spool, "SLAB", 512)
    result = HeadStart.result
    monkeypatch.setattr(HeadStart, "result", lambda *a: results.append(result(*a)) or results[0])
    assert read(content, *flags).out == after_reading
    assert (results[0] is not None) == stands


def test_standard_input_is_a_source():
    done = subprocess.run(
        [BIN / "hawkes-replay", "analyze", "-", "--blocks", "-"],
        input=SAVED["gzip"],
        capture_output=True,
        check=True,
    )
    assert_expected(done.stdout.decode())


def test_symbols_in_one_file_are_kept_apart_and_can_be_selected(read):
    both = text(HEAD + ",symbol", lambda q: f"{q.iso},{q.bid},{q.ask},NA\n{q.iso},1,2,0700")
    assert {row["symbol"] for row in rows(read(both).out)} == {"NA", "0700"}
    assert_expected(read(both, "--symbol", "NA").out)
    assert "has: 0700, NA" in read(both, "--symbol", "ES", code=2).err


def test_a_legacy_code_page_is_a_stated_guess_until_it_is_named(read):
    saved = text(HEAD + ",symbol", lambda q: f"{q.iso},{q.bid},{q.ask},Сбер").encode("cp1251")
    assert "see --encoding" in read(saved).err
    assert rows(read(saved, "--encoding", "cp1251").out)[0]["symbol"] == "Сбер"


def test_from_and_to_keep_whole_blocks_whole(read):
    start = max(EXPECTED)
    assert_expected(read(PLAIN, "--from", "14:10").out, {start: EXPECTED[start]})
    assert_expected(
        read(PLAIN, "--to", "2010-05-06T14:10Z").out, {start - 600 * S: EXPECTED[start - 600 * S]}
    )


def test_flags_map_any_other_layout(read):
    odd = text(
        "k|when|offer_px|demand_px",
        lambda q: f"Q|{q.day_ms - 4 * 3_600_000}|{q.ask}|{q.bid}\nT|{q.day_ms}|1|1",
    )
    flags = (
        "--columns",
        "time=when,bid=demand_px,ask=3",
        "--unit",
        "ms",
        "--date",
        "2010-05-06",
        "--where",
        "k=Q",
    )
    assert_expected(read(odd, *flags, "--tz", "America/New_York").out)


def test_bare_times_are_events_and_messages_keep_their_heartbeats(read):
    events = changes(QUOTES)
    assert_expected(
        read("\n".join(map(format_time, events))).out, plain_blocks(events, events[0], events[-1])
    )
    messages = [{"heartbeat": QUOTES[0][0]}, {"ts": events}, {"heartbeat": QUOTES[-1][0]}]
    assert_expected(read("\n".join(map(json.dumps, messages)), name="m.jsonl").out)


def test_a_stray_bad_row_is_counted_and_named(read):
    said = read("\n".join([HEAD, *BODY[:9], "2010-05-06T14:00:09Z,oops,1", *BODY[9:]]))
    assert_expected(said.out)
    assert "1 unreadable rows (first at line 11)" in said.err


def test_the_repeated_hour_of_autumn_needs_a_zone_and_is_then_read_right(read):
    ts = hawkes(4 * 3600, rate=0.5, start=parse_time("2010-11-07T04:00:00Z"))
    local = "time\n" + "\n".join(
        f"{to_datetime(t, NEW_YORK):%Y-%m-%d %H:%M:%S.%f}" for t in ts.tolist()
    )
    assert "pass --tz" in read(local, code=2).err
    assert_expected(read(local, "--tz", "America/New_York").out, plain_blocks(ts, ts[0], ts[-1]))


(METATRADER,) = LAYOUTS["metatrader"][2].values()
ONE_SIDED = METATRADER.replace("<", "").replace(">", "").replace("VOLUME", "SIZE")
SLASHED = text(HEAD, lambda q: f"{q.at('%d/%m/%Y %H:%M:%S.')},{q.bid},{q.ask}")
UNFIT = {
    "day or month": (SLASHED, "line 2: in '06/05/2010 14:00:00.000' the day may come first"),
    "trades": (text("timestamp,price,size", lambda q: f"{q.iso},{q.bid},1"), "look like trades"),
    "bars": (text("time,open,high,low,close", lambda q: f"{q.iso},1,1,1,1"), "these are bars"),
    "minutes": (text(HEAD, lambda q: f"{q.iso[:16]},{q.bid},{q.ask}"), "too coarse"),
    "truncated": (SAVED["gzip"][:-200], "truncated"),
    "truncated zstd": (SAVED["zstd"][:-200], "truncated"),
    "swapped": (PLAIN.replace(HEAD, "timestamp,ask,bid"), "--columns bid="),
    "empty": ("", "empty"),
    "ms after midnight": (
        text(HEAD, lambda q: f"{q.day_ms},{q.bid},{q.ask}"),
        "Pass --unit, and --date",
    ),
    "spreadsheet days": (
        text(HEAD, lambda q: f"{q.ms / 864e5 + 25569},{q.bid},{q.ask}"),
        "Pass --unit",
    ),
    "sampled book": (
        text("ts_event,rtype,bid_px_00,ask_px_00", lambda q: f"{q.ns},195,{q.bid},{q.ask}"),
        "Use mbp-1",
    ),
    "one side": (ONE_SIDED, "--empty-side"),
    "no date": (text(HEAD, lambda q: f"{q.at('%H:%M:%S.')},{q.bid},{q.ask}"), "--date"),
    "binary": (random.Random(1).randbytes(2000), "neither text"),
}


@pytest.mark.parametrize("fault", UNFIT)
def test_what_is_ambiguous_or_unfit_is_named(read, fault):
    content, problem = UNFIT[fault]
    said = read(content, code=2)
    assert problem in said.err
    assert "q.csv" in said.err


def test_the_order_of_day_and_month_can_be_given(read):
    assert_expected(read(SLASHED, "--date-order", "dmy").out)


def test_the_meaning_of_an_empty_side_can_be_given(read):
    assert_expected(read(ONE_SIDED, "--empty-side", "unchanged").out)


def test_a_bi5_file_out_of_its_folders_keeps_its_hour_and_its_zone(read):
    (content,) = LAYOUTS["dukascopy bi5"][2].values()
    assert_expected(
        read(content, "--date", "2010-05-06", "--tz", "Asia/Tokyo", name="14h_ticks.bi5").out
    )


def test_a_quote_that_changes_only_a_size_shows_that_the_feed_is_alive(read):
    sizes = "".join(f"X,2010-05-06T14:{minute}:00Z,Quote,,\n" for minute in range(21, 41))
    quotes = text(
        "#RIC,Date-Time,Type,Bid Price,Ask Price", lambda q: f"X,{q.iso},Quote,{q.bid},{q.ask}"
    )
    assert [row["windows"] for row in rows(read(quotes + sizes).out)] == ["60"] * 4


def test_an_output_never_overwrites_a_source(tmp_path, read):
    assert "is a SOURCE" in read(PLAIN, "--alerts", tmp_path / "q.csv", code=2).err
    assert (tmp_path / "q.csv").read_text() == PLAIN
