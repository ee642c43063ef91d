import resource

import numpy as np
import psutil
import pytest

from hawkes_monitor.model.records import as_json
from support import SAMPLES, faults, needs_samples, until
from support.feeds import T0, Desk, S, as_rows, batches, hawkes, rows, write_events
from support.network import Client, Relay
from support.servers import Monitor, replaying

BOTH = pytest.mark.parametrize("embedded", [False, True], ids=["mosquitto", "embedded"])


@BOTH
def test_kills_duplicates_junk_and_wild_stamps_leave_every_block_and_alert_equal(
    tmp_path, embedded, client
):
    verdicts, same_alerts = faults.run(
        tmp_path, embedded, faults.HARMLESS, 12, seed=1, client=client
    )
    assert verdicts == {"equal": 18}
    assert same_alerts


@BOTH
def test_under_any_fault_no_block_is_silently_wrong(tmp_path, embedded, client):
    verdicts, _ = faults.run(tmp_path, embedded, faults.ALL, 14, seed=2, client=client)
    assert set(verdicts) <= {"equal", "incomplete"}
    assert verdicts["equal"] > 10
    assert embedded or verdicts["incomplete"]


def test_noise_with_losses_and_outages_raises_feed_alerts_and_no_market_alert(
    tmp_path, broker, start
):
    monitor = start(Monitor(tmp_path, broker, {"feed": {"stale_s": 2}}))
    messages = batches(hawkes(5 * 3600), 100, end=False)
    lost = {
        *np.random.default_rng(1).integers(1, 1700, 25).tolist(),
        *range(700, 730),
        *range(1200, 1290),
    }
    start(Client(monitor.mqtt_port)).send("X", *(m for m in messages if m["seq"] not in lost))
    until(
        lambda: {alert["rule"] for alert in monitor.health()["alerts"]} >= {"feed_gap", "feed_dead"}
    )
    assert "incomplete" in {
        block["status"] for block in until(lambda: monitor.blocks()[28:] and monitor.blocks())
    }
    assert monitor.alerts() == []


def test_the_publisher_sends_again_what_a_cut_connection_left_unacknowledged(
    tmp_path, mosquitto, start
):
    monitor, relay, ts = (
        start(Monitor(tmp_path, mosquitto)),
        start(Relay(mosquitto.port)),
        hawkes(6000),
    )
    publisher = start(
        replaying(
            tmp_path,
            "publish",
            write_events(tmp_path / "e.csv", ts, "X"),
            "--broker",
            relay.url,
            "--speed",
            1000,
        )
    )
    for blocks in (1, 3, 5):
        until(lambda: len(monitor.blocks()) >= blocks)  # noqa: B023
        relay.cut()
    assert publisher.wait() == 0
    assert "trying again" in publisher.said
    until(lambda: len(monitor.blocks()) == 10)
    assert monitor.blocks() == list(map(as_json, Desk().send("X", *batches(ts)).blocks))


def test_on_a_full_disk_the_monitor_goes_on_says_so_and_stores_everything_later(
    tmp_path, mosquitto, start
):
    monitor, client = start(Monitor(tmp_path, mosquitto)), start(Client(mosquitto.port))
    messages, process = batches(hawkes(3600)), psutil.Process(monitor.process.pid)
    client.send("X", *messages[:50])
    until(monitor.blocks)
    # No file can grow beyond this, which leaves room for the log alone.
    process.rlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
    client.send("X", *messages[50:120])
    until(lambda: monitor.metric("hawkes_feed_alert_firing", rule="write_failed"))
    until(lambda: monitor.metric("hawkes_block_end_time_seconds") == (T0 + 1800 * S) / S)
    assert "cannot write the history" in monitor.said
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    client.send("X", *messages[120:150])
    until(
        lambda: (
            not monitor.metric("hawkes_feed_alert_firing", rule="write_failed")
            and any((monitor.data / "snapshots").glob("*.snapshot"))
        )
    )
    monitor.kill()
    monitor.start()
    client.send("X", *messages[150:])
    until(lambda: len(monitor.blocks()) == 6)
    assert monitor.blocks() == list(map(as_json, Desk().send("X", *messages).blocks))


def test_faults_of_feeds_without_numbers_give_no_wrong_block_and_no_market_alert(tmp_path):
    verdicts, false_alerts = faults.run_plain(tmp_path, embedded=False, faults=40, seed=1)
    assert (verdicts["wrong"], false_alerts) == (0, 0)
    assert verdicts["marked"] > 20 < verdicts["right"]


@needs_samples
def test_a_spell_of_crossed_quotes_is_suspect_live_and_in_a_file(
    tmp_path, mosquitto, start, replay
):
    source = SAMPLES / "misreads" / "crossed-spell.csv"
    monitor = start(Monitor(tmp_path, mosquitto))
    expected = rows(replay("analyze", source, "--symbol", "X", "--blocks", "-").out)
    replay("publish", source, "--symbol", "X", "--speed", "max", "--broker", mosquitto.url)
    until(lambda: as_rows(monitor.blocks(), expected) == expected)
    assert expected[0]["status"] == "suspect"
    assert "no_price" in expected[0]["flags"]
