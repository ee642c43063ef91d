"""A seeded run of faults against a real broker and monitor."""

import random
import signal
import time
from collections import Counter
from contextlib import ExitStack

import psutil

from hawkes_monitor.model.records import as_json
from hawkes_monitor.model.times import parse_time
from support import until
from support.feeds import T0, Desk, S, batches, hawkes, with_surge
from support.network import Client, Relay
from support.plain_faults import FAULTS, Feed, verdict
from support.servers import Monitor, Mosquitto

HARMLESS = ("kill", "duplicate", "junk", "wild")
ALL = (*HARMLESS, "broker restart", "cut", "overflow")
WARM_S, _APART_S = 7200, 1200  # of a plain feed: before its faults, and from one to the next
_QUEUE = 30
_PER_FAULT = 90  # messages; about a block and a half


class Run:
    def __init__(self, folder, embedded, stack, kinds, client="aiomqtt"):
        self.broker = self.relay = None
        if not embedded:
            queue = _QUEUE if "overflow" in kinds else 10**6
            self.broker = stack.enter_context(
                Mosquitto(folder, "allow_anonymous true\nmax_inflight_messages 5", queue)
            )
            self.relay = stack.enter_context(Relay(self.broker.port))
        self.monitor = stack.enter_context(
            Monitor(
                folder, self.relay, {"store": {"snapshot_s": 0.5}, "broker": {"client": client}}
            )
        )
        self.port = self.broker.port if self.broker else self.monitor.mqtt_port

    def send(self, messages):
        with Client(self.port) as client:
            client.send("X", *messages)

    def calmly(self, messages):
        """Send no faster than the monitor reads, so that only a fault overflows the queue."""
        with Client(self.port) as client:
            for at in range(0, len(messages), 15):
                before = self.monitor.health()["messages"]
                client.send("X", *(part := messages[at : at + 15]))
                until(lambda: self.monitor.health()["messages"] >= before + len(part))  # noqa: B023

    def suffer(self, kind, messages, chance):
        monitor, at = self.monitor, chance.randrange(5, 20)
        if kind == "duplicate":
            messages = messages[:at] + chance.sample(messages[:at], 4) + messages[at:]
        elif kind == "junk":
            messages = [
                *messages[:at],
                chance.randbytes(40),
                b'{"ts": "x"}',
                b"[" * 999,
                *messages[at:],
            ]
        elif kind == "wild":
            wild = chance.choice([0, T0 - 86400 * S, T0 + 400 * 86400 * S, time.time()])
            messages[at]["ts"].insert(chance.choice([0, 50, 100]), wild)
        elif kind == "kill":
            self.send(messages[:at])
            time.sleep(chance.choice([0, 0.002, 0.05]))
            monitor.kill()
            if self.broker:
                self.send(messages[at:25])
            monitor.start()
            messages = messages[25 if self.broker else at :]
        elif kind == "broker restart" or (kind == "cut" and not self.relay):
            monitor.process.send_signal(signal.SIGSTOP)  # so that the broker dies holding messages
            self.send(messages[:at])
            self._restart_broker(hard=kind == "broker restart")
            messages = messages[at:]
        elif kind == "cut":
            self.send(messages[:at])
            self._reconnect(self.relay.cut)
            messages = messages[at:]
        elif kind == "overflow":
            monitor.process.send_signal(signal.SIGSTOP)
            self.send(messages[:70])
            monitor.process.send_signal(signal.SIGCONT)
            time.sleep(0.5)
            messages = messages[70:]
        self.calmly(messages)

    def _restart_broker(self, hard):
        if self.broker:
            self.broker.kill()
            self.broker.start()
        else:
            (server,) = (
                p
                for p in psutil.Process(self.monitor.process.pid).children(True)
                if "nats" in p.name()
            )
            server.kill() if hard else server.send_signal(signal.SIGABRT)
        self._reconnect(lambda: self.monitor.process.send_signal(signal.SIGCONT))

    def _reconnect(self, cause):
        before = self.monitor.said.count("subscribed to")
        cause()
        until(lambda: self.monitor.said.count("subscribed to") > before and self.monitor.is_up())


def run(folder, embedded, kinds, faults, seed, client="aiomqtt"):
    """Give how many blocks were equal to the clean run's, incomplete or wrong, and the alerts."""
    chance, seconds = random.Random(seed), faults * _PER_FAULT * 10
    ts = with_surge(seconds, seconds - 900, seed)
    clean, messages = Desk().send("X", *batches(ts, 100)), batches(ts, 100)
    plan = (list(kinds) * faults)[:faults]
    chance.shuffle(plan)
    with ExitStack() as stack:
        running = Run(folder, embedded, stack, kinds, client)
        for index, kind in enumerate(plan):
            running.suffer(kind, messages[index * _PER_FAULT : (index + 1) * _PER_FAULT], chance)
        running.calmly(messages[faults * _PER_FAULT :])
        expected = {block["start"]: block for block in map(as_json, clean.blocks)}
        until(
            lambda: max(expected) in [block["start"] for block in running.monitor.blocks(limit=1)]
        )
        blocks, alerts = running.monitor.blocks(), running.monitor.alerts()
        pages = running.monitor.said.count("alert firing: X")
    verdicts = Counter(missing=len(expected.keys() - {block["start"] for block in blocks}))
    for block in blocks:
        own = expected.get(block["start"], {}) | {"scales": block["scales"]}  # those reach back
        verdicts[
            "equal"
            if block == own
            else "incomplete"
            if block["status"] == "incomplete"
            else "wrong"
        ] += 1
    return +verdicts, alerts == list(map(as_json, clean.alerts)) and pages <= len(alerts)


PLAIN_FEEDS = {"2/s": (2, 0.3), "5/s": (5, 0.6), "20/s": (20, 0.0), "10/s": (10, 0.8)}  # rate, n


def run_plain(folder, embedded, faults, seed):
    """Play faults of 10 to 180 s to feeds without numbers, and kill the monitor now and then.

    Give the verdicts on the blocks, and the number of market alerts that the clean feeds lack.
    """
    chance, each = random.Random(seed), faults // len(PLAIN_FEEDS)
    verdicts, false_alerts = Counter(), 0
    with ExitStack() as stack:
        running = Run(folder, embedded, stack, ())
        for name, (rate, n) in PLAIN_FEEDS.items():
            ts = hawkes(WARM_S + each * _APART_S + 1230, n=n, rate=rate, seed=seed, beta=2)
            feed, symbol = Feed(ts), name.replace("/", "")
            kinds = chance.sample(list(FAULTS) * (each // len(FAULTS) + 1), each)
            starts = [
                T0 + int((WARM_S + at * _APART_S + chance.uniform(0, 600)) * S)
                for at in range(each)
            ]
            plan = [
                (k, at, 10 * 18 ** chance.random()) for k, at in zip(kinds, starts, strict=True)
            ]
            messages = [*feed.messages(plan), {"heartbeat": int(ts[-1]), "end": True}]
            _play(running, symbol, messages, kill_at=chance.randrange(len(messages)))
            last = (ts[-1] // (600 * S) - 1) * 600 * S
            until(lambda: running.monitor.blocks(symbol=symbol, **{"from": last + 600 * S}))  # noqa: B023
            for block in running.monitor.blocks(symbol=symbol):
                verdicts[
                    verdict(feed, parse_time(block["start"]), block["status"], block["n"])
                ] += 1
            clean = Desk().send(symbol, *feed.messages([])).alerts
            false_alerts += sum(
                any(0 < start - at < (seconds + 600) * S for _, at, seconds in plan)
                and not any(abs(start - own.start) < 600 * S for own in clean)
                for alert in running.monitor.alerts(symbol=symbol)
                if alert["severity"] == "critical" and (start := parse_time(alert["start"]))
            )
    return verdicts, false_alerts


def _play(running, stream, messages, kill_at):
    def taken():
        health = running.monitor.health()
        return health["messages"] + health["messages_dropped"].get("duplicate", 0)

    for at in range(0, len(messages), 2000):
        before, part = taken(), messages[at : at + 2000]
        with Client(running.port) as client:
            client.send(stream, *part)
        if at <= kill_at < at + 2000:
            running.monitor.kill()
            running.monitor.start()
        until(lambda: taken() >= before + len(part))  # noqa: B023
