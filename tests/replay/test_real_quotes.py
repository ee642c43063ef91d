"""Real quotes against an independent calculation. The files are vendors' and lie outside."""

import json
import subprocess
import sys

import pytest

from support import SAMPLES, needs_samples
from support.feeds import rows
from support.samples import SOURCES, assert_expected, totals

pytestmark = needs_samples


@pytest.mark.parametrize("name", SOURCES)
def test_each_sample_gives_its_expected_blocks_and_totals(replay, name):
    said, total = replay("analyze", SAMPLES / SOURCES[name], "--blocks", "-"), totals()[name]
    assert f" {int(total['quotes']):,} rows" in said.err
    assert f"\n{int(total['events']):,} events" in said.err
    assert_expected(name, rows(said.out))


def test_the_throttled_sell_off_is_flagged_and_an_exchange_feed_is_not(replay):
    crash, amazon = (
        rows(replay("analyze", SAMPLES / SOURCES[name], "--blocks", "-").out)
        for name in ("us500-2025-10", "lobster")
    )
    assert [
        "throttled" in row["flags"]
        for row in crash
        if "2025-10-10T15:00" <= row["start"] < "2025-10-10T16:30"
    ] == [True] * 9
    assert not any("throttled" in row["flags"] for row in amazon)


def critical(text):
    return [row for row in rows(text) if row["severity"] == "critical"]


def test_the_sell_off_pages_in_time_and_a_calm_month_keeps_the_budget(replay):
    crash, calm = (
        critical(replay("analyze", SAMPLES / SOURCES[name], "--alerts", "-").out)
        for name in ("us500-2025-10", "us500-2024-02")
    )
    assert any("2025-10-10T14:57" < row["start"] <= "2025-10-10T14:59:00Z" for row in crash)
    assert len({row["start"][:13] for row in calm}) <= 21  # hours with a page, in 21 trading days


@pytest.mark.parametrize(("budget", "caught"), [(1, 56), (0.25, 41)])
def test_the_defaults_catch_real_price_shocks_within_the_budget(tmp_path, replay, budget, caught):
    files = []
    for source in sorted((SAMPLES / "alerts").glob("*.parquet")):
        files += tmp_path / f"{source.stem}.csv", source.with_suffix(".episodes.json")
        replay("analyze", source, "--alerts", files[-2], "--pages-per-day", budget)
    score = json.loads(
        subprocess.check_output(
            [sys.executable, SAMPLES.parent / "tools" / "score_alerts.py", *files]
        )
    )
    assert score["caught"] >= caught
    assert score["other_pages_per_day"] <= budget
    assert score["duty"] <= 0.01
    if budget == 1:
        assert any(
            row["start"] <= "2017-07-06T23:07:00Z" <= row["end"]
            for row in critical(files[-2].read_text())
        )


@pytest.mark.parametrize(
    ("name", "events", "n"),
    [("tiny-prices", 647, 0.0958), ("minus-one", 94, -0.2139), ("huge-prices", 29, None)],
)
def test_prices_of_any_size_and_placeholders_are_read_right(replay, name, events, n):
    said = replay("analyze", SAMPLES / "misreads" / f"{name}.csv", "--blocks", "-")
    if n is None:
        assert f"\n{events} events" in said.err
    else:
        first = rows(said.out)[0]
        assert (int(first["events"]), round(float(first["n"]), 4)) == (events, n)


def test_undamaged_markets_are_seldom_suspect(replay):
    sources = [*SOURCES.values(), "stock-week", "three-markets", "flash-crash/AAP-2010-05.parquet"]
    found = (rows(replay("analyze", SAMPLES / own, "--blocks", "-").out) for own in sources)
    statuses = [block["status"] for blocks in found for block in blocks]
    assert statuses.count("suspect") <= 0.005 * len(statuses)
