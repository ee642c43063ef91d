"""A monitor on a data folder, with no network."""

import asyncio
import json

from hawkes_monitor import Config
from hawkes_monitor.live.monitor import Monitor
from hawkes_monitor.live.view import View


def opened(folder, config=None):
    config = (config or Config()).with_values("notify", mqtt_topic="pages")
    return Monitor(config.with_values("store", data_dir=str(folder)), folder)


def send(monitor, messages, stream="X"):
    for message in messages:
        monitor.on_message(f"hawkes/events/{stream}", json.dumps(message).encode(), 1, False)
        monitor.advance()
    return monitor


def stop(monitor):
    asyncio.run(monitor.close())


def levels(monitor):
    """Give {symbol: {rule and severity: level}}."""
    return {
        symbol: {own.rule.key: own.level[at] for own in readings.rules}
        for readings in View(monitor).readings()
        for at, symbol in enumerate(readings.symbols)
    }
