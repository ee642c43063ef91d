"""Real quotes against an independent calculation. The files are vendors' and lie outside."""

import pytest

from hawkes_monitor.model.times import parse_time
from support import SAMPLES, needs_samples, shocks
from support.feeds import S, rows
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


CRASHES = [
    ("flash-crash/USDJPY_2010-05-06.csv.gz", "2010-05-06T18:05", "18:11:00"),
    ("flash-crash/USDJPY_2010-05-06.csv.gz", "2010-05-06T18:40", "18:46:10"),
    ("flash-crash/AAP-2010-05.parquet", "2010-05-06T18:40", "18:45:28"),
    (SOURCES["silver-2011-05-01"], "2011-05-01T22:18", "22:30:00"),
    (SOURCES["silver-2017-07-06"], "2017-07-06T23:06", "23:06:30"),
    (SOURCES["us500-2025-10"], "2025-10-10T14:57", "14:59:00"),
]


@pytest.mark.parametrize(("source", "since", "by"), CRASHES)
def test_each_real_crash_pages_in_time_from_its_file_alone(replay, source, since, by):
    alerts = critical(replay("analyze", SAMPLES / source, "--alerts", "-").out)
    assert any(since <= row["start"] <= f"{since[:11]}{by}Z" for row in alerts)
    assert all(row["cause"] == "unclear" for row in alerts if "caps its rate" in row["summary"])


def spans(replay, source):
    alerts = critical(replay("analyze", SAMPLES / source, "--alerts", "-").out)
    return [(parse_time(row["start"]), parse_time(row["end"])) for row in alerts]


def test_a_calm_month_keeps_the_budget(replay):
    assert shocks.pages(spans(replay, SOURCES["us500-2024-02"])) <= 21  # trading days


def test_an_ordinary_week_pages_at_no_opening_bell_but_its_first(replay):
    found = spans(replay, "stock-week")
    assert shocks.pages(found) <= 6
    assert max(end - start for start, end in found) <= 1800 * S
    opens = {start // (86400 * S) for start, _ in found if 0 <= start // S % 86400 - 48_600 < 1800}
    assert opens <= {found[0][0] // (86400 * S)}


@pytest.mark.parametrize(
    ("prices", "least"), [(True, {"caught_in_time": 9}), (False, {"caught": 9})]
)
def test_the_year_left_out_of_tuning_has_its_shocks_caught_within_the_budget(
    tmp_path, prices, least
):
    score = shocks.score(tmp_path, {2017: shocks.alerts_of(*shocks.year(2017), prices=prices)})
    assert all(score[name] >= value for name, value in least.items())
    assert score["other_pages_per_day"] <= 1
    assert score["duty"] <= 0.01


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
