import subprocess
import sys

import yaml

from support import ROOT, until
from support.feeds import batches, with_surge, write_events
from support.network import Client, Webhook
from support.servers import Alertmanager, Monitor, Prometheus, scraping

SURGE = with_surge(6000, 4500)


def alertmanager(tmp_path, start, webhook):
    """Start it from the shipped config, with shorter waits and the test's webhook."""
    config = yaml.safe_load((ROOT / "deploy/prometheus/alertmanager.yml").read_text())
    (tmp_path / "webhook").write_text(webhook.url)
    config["receivers"][1]["slack_configs"][0]["api_url_file"] = str(tmp_path / "webhook")
    config["route"] |= {"group_wait": "2s", "group_interval": "2s"}
    return start(Alertmanager(tmp_path, config))


def said(webhook):
    return [body["attachments"][0] for body in webhook.bodies]


def test_a_replay_pages_through_prometheus_and_alertmanager_and_resolves(
    tmp_path, mosquitto, start, replay
):
    webhook, monitor = start(Webhook()), start(Monitor(tmp_path, mosquitto))
    targets = [
        {
            "static_configs": [
                {"targets": [f"127.0.0.1:{alertmanager(tmp_path, start, webhook).port}"]}
            ]
        }
    ]
    config = scraping(monitor) | {
        "rule_files": [str(ROOT / "deploy/prometheus/rules.yml")],
        "alerting": {"alertmanagers": targets},
    }
    prometheus = start(Prometheus(tmp_path, config))
    until(lambda: prometheus.query("up == 1"))
    replay(
        "publish",
        write_events(tmp_path / "e.csv", SURGE, "<!here>"),
        "--broker",
        mosquitto.url,
        "--speed",
        "max",
    )
    until(lambda: any(note["title"].startswith("resolved") for note in said(webhook)), 120)
    assert [note["title"].split(" (")[0] for note in said(webhook)] == [
        "firing: HawkesMarketAlert",
        "resolved: HawkesMarketAlert",
    ]
    assert "&lt;!here&gt; activity is above its alert level" in said(webhook)[0]["text"]
    assert "This is a replay" in said(webhook)[0]["text"]


def test_a_replay_pages_straight_through_alertmanager_labelled_as_a_replay(tmp_path, start):
    webhook = start(Webhook())
    url = f"http://127.0.0.1:{alertmanager(tmp_path, start, webhook).port}"
    monitor = start(
        Monitor(tmp_path, config={"notify": {"alertmanager_urls": [url], "min_firing_s": 5}})
    )
    start(Client(monitor.mqtt_port)).send("ES", *batches(SURGE, 5000))
    until(lambda: said(webhook))
    monitor.kill()  # while the resolution is held back
    monitor.start()
    until(lambda: any(note["title"].startswith("resolved") for note in said(webhook)))
    assert said(webhook)[0]["text"].startswith("[replay] firing ES")
    assert "mid changes in 2 min" in said(webhook)[0]["text"]


def test_many_symbols_make_one_notification_that_survives_a_refusal_and_a_kill(
    tmp_path, mosquitto, start
):
    webhook, listener = start(Webhook()), start(Client(mosquitto.port, "pages"))
    webhook.status = 500
    monitor = start(
        Monitor(
            tmp_path,
            mosquitto,
            {"notify": {"webhook_url": webhook.url, "mqtt_topic": "pages", "group_wait_s": 1}},
        )
    )
    ts, names = SURGE.repeat(8), [f"S{number}" for number in range(8)]
    listener.send(
        "all",
        *(m | {"symbol": (names * 10_000)[: len(m.get("ts", []))]} for m in batches(ts, 80_000)),
    )
    until(
        lambda: (
            webhook.refused
            and len(monitor.blocks()) == 80
            and monitor.metric("hawkes_feed_alert_firing", rule="delivery_failed")
        )
    )
    assert until(lambda: listener.received)[0][1]["text"].startswith(
        "8 symbols are alerting together"
    )
    monitor.kill()
    webhook.status = 200
    monitor.start()
    (body,) = until(lambda: webhook.bodies)
    fired = [
        (n["symbol"], n["rule"], n["start"])
        for n in body["alerts"]
        if (n["kind"], n["status"]) == ("market", "firing")
    ]
    assert sorted(fired) == sorted(
        (a["symbol"], a["rule"], a["start"])
        for a in monitor.alerts()
        if a["severity"] == "critical"
    )
    assert body["text"].startswith("8 symbols are alerting together")
    assert "secret-path" not in monitor.said + monitor.get("/api/v1/health")


def test_the_example_in_the_docs_feeds_a_monitor(tmp_path, start):
    monitor = start(Monitor(tmp_path))
    code = (ROOT / "docs/live-feeds.md").read_text().split("```python\n")[1].split("```")[0]
    subprocess.run(
        [sys.executable, "-c", code.replace("mqtt://127.0.0.1:18830", monitor.url)],
        check=True,
        timeout=60,
    )
    until(lambda: monitor.metric("hawkes_events_total") == 99)
