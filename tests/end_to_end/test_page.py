import pytest
from playwright.sync_api import expect

from support import until
from support.browser import trace
from support.feeds import T0, S, batches, hawkes, rows, with_surge
from support.network import Client
from support.servers import Monitor

HOSTILE = "<img src=x onerror=alert(1)><b>&amp;"
expect.set_options(timeout=60_000)


def test_the_page_follows_the_demo_and_says_when_it_has_lost_the_monitor(tmp_path, start, browser):
    demo = start(Monitor(tmp_path, command=("hawkes-replay", "demo", "--speed", "2500")))
    page = browser.open(f"http://127.0.0.1:{demo.port}/")
    until(lambda: len(trace(page, "block ñ")) == 39)
    assert trace(page, "block ñ") == pytest.approx(
        [block["n"] for block in demo.blocks()], abs=1e-4
    )
    expect(page.locator("#alerts")).to_contain_text("◆ critical")
    expect(page.locator("#alerts")).to_contain_text("2010-05-06 14:3")
    expect(page.locator("#simulated")).to_be_visible()
    with page.expect_download() as saved:
        page.click("#blocks-csv")
    assert len(rows(saved.value.path().read_text())) == 39
    assert "ALERT critical" in demo.said
    assert not browser.problems
    assert demo.stop() == 0
    expect(page.locator("#lost")).to_contain_text("Lost the monitor")


def test_on_a_phone_a_symbol_named_like_html_stays_text_from_empty_to_alert(
    tmp_path, start, browser
):
    monitor = start(Monitor(tmp_path))
    page, client = (
        browser.open(f"http://127.0.0.1:{monitor.port}/", 375, color_scheme="dark"),
        start(Client(monitor.mqtt_port)),
    )
    expect(page.locator("#empty")).to_contain_text(monitor.url)
    messages = [m | {"symbol": HOSTILE} for m in batches(with_surge(5000, 4800), 1000, end=False)]
    client.send("s", *messages[:3])
    expect(page.locator("#warm")).to_contain_text("a first estimate needs")
    client.send("s", *messages[3:])
    for part in ("#name", "#symbols", "#alerts", "#chart .xtitle"):
        expect(page.locator(part)).to_contain_text(HOSTILE)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert not page.query_selector("img")
    assert not browser.problems


def test_among_ten_thousand_symbols_the_alerting_one_leads_and_any_can_be_found(
    tmp_path, start, browser
):
    monitor = start(Monitor(tmp_path, env={"HAWKES_TOKEN": "sesame"}))
    client = start(Client(monitor.mqtt_port))
    client.send(
        "all",
        {"ts": [T0] * 10_000, "symbol": [f"S{number}" for number in range(10_000)]},
        {"heartbeat": T0 + 20 * S},
    )
    client.send("CALM", *batches(hawkes(5000), 5000, end=False))
    client.send("ZZZ", *batches(with_surge(5000, 4800), 5000, end=False))
    page = browser.open(f"http://127.0.0.1:{monitor.port}/")
    page.fill("#token", "sesame")
    page.click("#login button")
    expect(page.locator("#matches")).to_contain_text("of 10,002")
    expect(page.locator("#symbols button")).to_contain_text(["ZZZ", "CALM"])
    page.fill("#search", "s9876")
    expect(page.locator("#symbols button")).to_have_text(["S9876"])
    page.click("#symbols button")
    expect(page.locator("#name")).to_have_text("S9876")


def test_the_page_and_the_metrics_say_why_a_feed_is_in_doubt(tmp_path, start, browser):
    monitor = start(Monitor(tmp_path))
    beats = ({"heartbeat": T0 + second * S} for second in range(1101, 1260))
    start(Client(monitor.mqtt_port)).send("X", *batches(hawkes(1100), run=None, end=False), *beats)
    until(lambda: monitor.metric("hawkes_block_status", status="suspect"))
    assert monitor.metric("hawkes_doubt", symbol="X", reason="silence") == 1
    assert monitor.metric("hawkes_block_flag", flag="silence") == 1
    assert monitor.metric("hawkes_rolling_branching_ratio") is None
    assert monitor.metric("hawkes_block_branching_ratio") is None
    page = browser.open(f"http://127.0.0.1:{monitor.port}/")
    page.get_by_text("Feed in doubt: no quotes for far longer than is usual").wait_for()
    page.get_by_text("suspect: the feed faltered").wait_for()
