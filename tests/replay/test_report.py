import subprocess

import pytest

from hawkes_monitor.model.times import parse_time
from support import program
from support.browser import trace
from support.feeds import hawkes, rows, write_events
from support.servers import Prometheus

HOSTILE = "=</script><img src=x onerror=alert(1)>$a^{$"


def test_the_report_draws_the_blocks_offline_in_the_markets_zone(tmp_path, replay, browser):
    blocks = rows(
        replay(
            "analyze", "flash-crash", "--fit", "--blocks", "-", "--report", tmp_path / "day.html"
        ).out
    )
    page = browser.open((tmp_path / "day.html").as_uri(), offline=True, timezone_id="Asia/Tokyo")
    page.wait_for_selector("#chart .scatterlayer")
    assert trace(page, "block ñ") == pytest.approx(
        [float(block["n"]) for block in blocks], abs=1e-4
    )
    assert trace(page, "likelihood fit") == pytest.approx(
        [float(block["fit_n"]) for block in blocks], abs=1e-4
    )
    assert min(trace(page, "mid price")) < 1065
    assert "SIMULATED" in page.inner_text("header")
    assert page.inner_text("#about").startswith("2010-05-06 09:30 to 2010-05-06 16:00")
    page.click("#alerts button")
    assert page.evaluate("document.getElementById('chart').layout.xaxis.range[0]").startswith(
        "2010-05-06 13:"
    )
    with page.expect_download() as saved:
        page.click("#svg")
    assert "block ñ" in saved.value.path().read_text()
    assert not browser.problems


def test_a_hostile_symbol_stays_text_in_page_figure_and_csv(tmp_path, replay, browser):
    source = write_events(tmp_path / "e.csv", hawkes(1800), HOSTILE)
    outputs = (
        "--report",
        tmp_path / "r.html",
        "--figure",
        tmp_path / "f.svg",
        "--figure",
        tmp_path / "f.png",
    )
    assert (
        rows(replay("analyze", source, "--blocks", "-", *outputs).out)[0]["symbol"] == "'" + HOSTILE
    )
    assert "&lt;img src=x onerror=alert(1)&gt;$a^{$" in (tmp_path / "f.svg").read_text()
    assert (tmp_path / "f.png").read_bytes()[:4] == b"\x89PNG"
    page = browser.open((tmp_path / "r.html").as_uri())
    page.wait_for_selector("#chart .scatterlayer")
    assert HOSTILE in page.inner_text("h1")
    assert HOSTILE in page.text_content("#chart .xtitle")
    assert not page.query_selector("img")
    assert not browser.problems


def test_without_an_output_flag_a_table_and_a_summary_are_printed(replay):
    said = replay("analyze", "flash-crash").out
    assert "2010-05-06 14:50:00" in said
    assert "blocks: 39 ok" in said
    assert "critical activity" in said


def test_prometheus_answers_for_a_backfilled_day_of_2010(tmp_path, replay, start):
    blocks = rows(
        replay("analyze", "flash-crash", "--blocks", "-", "--openmetrics", tmp_path / "day.om").out
    )
    subprocess.run(
        [
            program("promtool"),
            "tsdb",
            "create-blocks-from",
            "openmetrics",
            tmp_path / "day.om",
            tmp_path / "tsdb",
        ],
        check=True,
    )
    prometheus = start(Prometheus(tmp_path, {}))
    crash = next(block for block in blocks if block["end"] == "2010-05-06T18:50:00Z")
    at = parse_time(crash["end"]) // 10**9
    for query, later, expected in (
        ("hawkes_block_branching_ratio", 590, float(crash["n"])),
        ("hawkes_rolling_branching_ratio", 0, float(crash["n"])),
        ('hawkes_alert_firing{rule="activity"}', 0, 1),
        ('hawkes_alert_firing{rule="activity"}', -3600, 0),
    ):
        (found,) = prometheus.query(query, time=at + later)
        assert (found["metric"]["symbol"], float(found["value"][1])) == (
            "ES-simulated",
            pytest.approx(expected, abs=1e-5),
        )
