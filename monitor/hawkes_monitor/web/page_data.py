"""The live page's files and data. The routes under /page/ are the page's own, not public API."""

import asyncio
from typing import Any

import msgspec
import numpy as np
from aiohttp import web

from hawkes_monitor.live.view import View
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.records import DOUBTS, nullable
from hawkes_monitor.web.chart import ASSETS, alert_data, chart_data

FILES = {"/": ASSETS["live.html"]} | {f"/page/{name}": path for name, path in ASSETS.items()}
_ROWS = 50
_SHOWN = (
    "unusualness",
    "n",
    "rate",
    "price",
    "time",
    "warm_up",
    "filled",
    "stale",
    "ended",
    "cursor",
)
_HEALTH = (
    "connected",
    "symbols",
    "streams",
    "messages",
    "messages_dropped",
    "quotes_dropped",
    "losses",
    "gaps",
)
_FEED_ALERT = ("rule", "severity", "start", "summary")


def health(view: View) -> dict[str, Any]:
    """The body of /api/v1/health."""
    status = view.status()
    return {name: getattr(status, name) for name in _HEALTH} | {
        "lag_s": round(status.lag_s, 1),
        "alerts": [{name: own[name] for name in _FEED_ALERT} for own in status.feed_alerts],
    }


def _zone(view: View, symbol: str) -> str:
    return view.config.profile(symbol).zone()


def _latest_alerts(view: View) -> list[dict[str, Any]]:
    with view.history() as history:
        alerts = list(history.alerts(last=_ROWS))[::-1]
    return [alert_data(a) | {"symbol": a.symbol, "zone": _zone(view, a.symbol)} for a in alerts]


def _ranking(view: View, search: str, chosen: str) -> dict[str, Any]:
    """Give the most unusual symbols that match: alerts first, then nearness to their levels."""
    symbols: list[str] = []
    doubts: dict[str, str] = {}
    tables = [np.empty((0, len(_SHOWN) + 1))]
    for readings in view.readings():
        symbols += readings.symbols
        for reason, doubted in readings.doubts.items():
            doubts |= {readings.symbols[at]: DOUBTS[reason] for at in np.flatnonzero(doubted)}
        alert = np.zeros(len(readings.symbols))
        for reading in readings.rules:
            alert = np.maximum(alert, reading.firing * (1 + (reading.rule.severity == "critical")))
        tables.append(np.column_stack([alert, *(getattr(readings, name) for name in _SHOWN)]))
    table = np.concatenate(tables)
    ranked = np.lexsort(-np.nan_to_num(table[:, 2::-1].T, nan=-9)).tolist()
    matches = [index for index in ranked if search in symbols[index].casefold()]

    def row(index: int) -> dict[str, Any]:
        values = dict(zip(("alert", *_SHOWN), nullable(table[index]), strict=True))
        symbol = symbols[index]
        return values | {"symbol": symbol, "zone": _zone(view, symbol), "doubt": doubts.get(symbol)}

    own = row(symbols.index(chosen)) if chosen in symbols else None
    return {
        "rows": [row(index) for index in matches[:_ROWS]],
        "matches": len(matches),
        "chosen": own,
    }


def routes(view: View) -> list[web.RouteDef]:
    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(FILES[request.path], headers={"Cache-Control": "no-cache"})

    async def overview(request: web.Request) -> web.Response:
        search, chosen = request.query.get("search", "").casefold(), request.query.get("symbol", "")
        extra = {
            "health": health(view),
            "broker": view.config.broker.address,
            "alerts": _latest_alerts(view),
        }
        return web.json_response(_ranking(view, search, chosen) | extra)

    async def chart(request: web.Request) -> web.Response:
        symbol, count = request.query.get("symbol", ""), request.query.get("blocks", "")
        progress = view.progress(symbol)
        if progress is None or not (count.isdecimal() and len(count) < 5):
            raise InputError("the symbol is unknown, or `blocks` is not a number below 10000")
        # Up to the symbol's own clock: after a rewind, later stored blocks are another replay's.
        end, zone = progress.until, _zone(view, symbol)
        under_way = [progress.under_way] if progress.under_way else []

        def read() -> bytes:
            with view.history() as history:
                until = under_way[0].start if under_way else end
                blocks = [*history.blocks(symbol, 0, until, int(count), traces=True), *under_way]
                alerts = history.alerts(symbol, blocks[0].start if blocks else end, end + 1, 500)
                return msgspec.json.encode(
                    chart_data(symbol, zone, blocks, alerts, 4000, now=end if under_way else None)
                )

        return web.Response(body=await asyncio.to_thread(read), content_type="application/json")

    return [
        *(web.get(path, file) for path in FILES),
        web.get("/page/overview", overview),
        web.get("/page/chart", chart),
    ]
