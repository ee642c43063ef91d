"""The monitor as a process, behind a real broker."""

import json
import signal
import subprocess
import time
import urllib.error

import psutil
import pytest

from hawkes_monitor.model.times import format_time
from support import SAMPLES, needs_samples, program, until
from support.feeds import (
    T0,
    S,
    as_rows,
    batches,
    hawkes,
    plain_blocks,
    rows,
    with_surge,
    write_events,
)
from support.network import Client
from support.samples import SOURCES, assert_expected
from support.servers import Monitor, Mosquitto, Prometheus, replaying, scraping


def assert_as_analyzed(monitor, replay, *sources):
    for kind, fetch in (("--blocks", monitor.blocks), ("--alerts", monitor.alerts)):
        expected = rows(replay("analyze", *sources, kind, "-").out)
        until(lambda: len(fetch()) >= len(expected) and all(r["end"] for r in fetch()))  # noqa: B023
        assert (as_rows(fetch(), expected) if expected else fetch()) == expected


def test_every_form_of_message_counts_and_junk_stops_nothing(tmp_path, broker, start):
    monitor = start(Monitor(tmp_path, broker))
    client = start(Client(monitor.mqtt_port))
    client.send("A", {"ts": 1273171500.25}, qos=0)
    client.send("A", b"junk", b"{}", *[b"\xff"] * 50)
    client.send(
        "B",
        {"ts": "2010-05-06T18:45:00.25Z", "mid": 1071.125},
        {"ts": 1273171500250, "bid": 1071.0, "ask": 1071.25},
        {"ts": 1273171500260, "mid": 1072},
    )
    client.send(
        "both",
        {"ts": [1273171500250, 1273171500251], "symbol": ["ES", 'N"Q']},
        {"heartbeat": 1273171510},
    )
    until(
        lambda: (
            [monitor.metric("hawkes_events_total", symbol=s) for s in ("A", "B", "ES", 'N"Q')]
            == [1] * 4
        )
    )
    assert monitor.metric("hawkes_mid_price", symbol="B") == 1072
    assert monitor.health()["messages_dropped"] == {"not_json": 51, "no_time": 1}
    assert monitor.said.count("not_json") == 1
    assert monitor.metric("hawkes_rolling_branching_ratio") is None


def test_prometheus_scrapes_the_estimate_and_loses_it_when_it_is_stale(tmp_path, start):
    monitor = start(Monitor(tmp_path, config={"feed": {"stale_s": 8}}))
    prometheus, ts = start(Prometheus(tmp_path, scraping(monitor))), hawkes(600, n=0.6)
    until(lambda: prometheus.query("up == 1"))
    start(Client(monitor.mqtt_port)).send(
        "ES", *batches(ts, end=False), {"heartbeat": T0 + 600 * S}
    )
    for name in ("hawkes_block_branching_ratio", "hawkes_rolling_branching_ratio"):
        (found,) = until(lambda: prometheus.query(name + '{symbol="ES"}'))  # noqa: B023
        assert float(found["value"][1]) == pytest.approx(plain_blocks(ts, T0, ts[-1])[T0][4])
    subprocess.run(
        [program("promtool"), "check", "metrics"],
        input=monitor.get("/metrics"),
        text=True,
        check=True,
    )
    until(lambda: prometheus.query('hawkes_feed_alert_firing{rule="feed_dead"} == 1'))
    until(lambda: not prometheus.query('{__name__=~"hawkes_(block|rolling)_branching_ratio"}'))


def test_a_silent_feed_has_its_windows_settled(tmp_path, start):
    monitor = start(Monitor(tmp_path, config={"feed": {"gap_s": 3}}))
    start(Client(monitor.mqtt_port)).send("ES", *batches(hawkes(300), end=False))
    assert [(b["status"], b["windows"]) for b in until(monitor.blocks)] == [("incomplete", 30)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_embedded_broker_ends_with_the_monitor(tmp_path, start, number):
    monitor = start(Monitor(tmp_path))
    children = psutil.Process(monitor.process.pid).children(recursive=True)
    assert any("nats" in child.name() for child in children)
    assert f"publish to {monitor.url}" in monitor.said
    monitor.process.send_signal(number)
    assert monitor.wait() == (-9 if number == signal.SIGKILL else 0)
    until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_monitor_resubscribes_after_a_broker_restart_and_ignores_retained_messages(
    tmp_path, mosquitto, start, protocol
):
    with Client(mosquitto.port) as client:
        client.send("old", {"ts": T0}, retain=True)
    monitor = start(
        Monitor(tmp_path, mosquitto, {"broker": {"protocol": protocol}, "log": {"format": "json"}})
    )
    until(lambda: monitor.health()["messages_dropped"] == {"retained": 1})
    mosquitto.kill()
    until(lambda: monitor.metric("hawkes_broker_connected") == 0)
    with pytest.raises(urllib.error.HTTPError, match="503"):
        monitor.get("/readyz")
    mosquitto.start()
    until(monitor.is_up)
    start(Client(mosquitto.port)).send("ES", {"ts": T0})
    until(lambda: monitor.metric("hawkes_events_total") == 1)
    assert {json.loads(line)["level"] for line in monitor.said.splitlines()} == {"info", "warning"}


@pytest.mark.parametrize("speed", ["max", 3000])
def test_publishing_gives_what_analyze_gives_gaps_and_odd_names_included(
    tmp_path, broker, start, replay, speed
):
    sources = [
        write_events(tmp_path / "a.csv", with_surge(6000, 5000), "EUR/USD #1"),
        write_events(tmp_path / "b.csv", hawkes(1000, rate=0.02), "BRK.B"),
        write_events(tmp_path / "c.csv", hawkes(1000, start=T0 + 86400 * S), "BRK.B"),
    ]
    monitor = start(Monitor(tmp_path, broker))
    for rewinds in (0, 2):
        replay("publish", *sources, "--broker", monitor.url, "--speed", speed)
        until(lambda: monitor.metric("hawkes_rewinds_total") == rewinds)  # noqa: B023
        until(
            lambda: all(row["ended"] for row in json.loads(monitor.get("/page/overview"))["rows"])
        )
        assert_as_analyzed(monitor, replay, *sources)


def test_publish_numbers_its_messages_and_never_runs_ahead_of_its_pace(
    tmp_path, mosquitto, start, replay
):
    client, ts = start(Client(mosquitto.port, "hawkes/events/#")), hawkes(200)
    began = time.monotonic()
    replay(
        "publish",
        write_events(tmp_path / "ES_1.csv", ts),
        "--broker",
        mosquitto.url,
        "--speed",
        100,
    )
    assert time.monotonic() - began >= 2
    until(lambda: client.received[-1][1].get("end"))
    messages = [message for _, message in client.received]
    assert [m["seq"] for m in messages] == list(range(len(messages)))
    assert [t for m in messages for t in m.get("ts", [])] == ts.tolist()
    beats = [at for at, m in enumerate(messages) if "heartbeat" in m]
    assert len(beats) > 1
    assert all(
        t >= messages[at]["heartbeat"]
        for at in beats
        for m in messages[at:]
        for t in m.get("ts", [])
    )


def test_the_api_filters_and_names_a_bad_parameter(tmp_path, start):
    monitor = start(Monitor(tmp_path))
    start(Client(monitor.mqtt_port)).send("ES", *batches(hawkes(1800)))
    until(lambda: len(monitor.blocks(symbol="ES")) == 3)
    assert monitor.blocks(symbol="' OR 1=1 --") == []
    assert [
        b["start"] for b in monitor.blocks(**{"from": format_time(T0 + 600 * S), "limit": 1})
    ] == [format_time(T0 + 1200 * S)]
    with pytest.raises(urllib.error.HTTPError, match="400") as refused:
        monitor.blocks(to="noon")
    assert "`to` must be a time" in refused.value.read().decode()


def test_a_publisher_without_a_broker_says_so(tmp_path, start):
    broker = Mosquitto(tmp_path)  # never started
    publisher = start(replaying(tmp_path, "publish", "flash-crash", "--broker", broker.url))
    assert publisher.wait() == 2
    assert f"no connection to the broker at {broker.url}" in publisher.said


@needs_samples
@pytest.mark.parametrize("name", ["us500-2025-10", "lobster", "lean-ibm", "silver-2017-07-06"])
def test_real_quotes_through_a_broker_give_the_expected_blocks(
    tmp_path, broker, start, replay, name
):
    monitor, source = start(Monitor(tmp_path, broker)), SAMPLES / SOURCES[name]
    replay("publish", source, "--broker", monitor.url, "--speed", "max")
    assert_as_analyzed(monitor, replay, source)
    assert_expected(name, rows(monitor.get("/api/v1/blocks", format="csv")))
    if name == "us500-2025-10":
        assert (
            round(monitor.blocks(symbol="US500", to="2025-10-10T15:00:00Z", limit=1)[0]["n"], 4)
            == 0.8285
        )
        assert any(
            "2025-10-10T14:57" < alert["start"] < "2025-10-10T15:00" for alert in monitor.alerts()
        )
