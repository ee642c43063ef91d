"""The live page's files and data. The routes under /page/ are the page's own, not public API."""

import asyncio
from typing import Any

import msgspec
import numpy as np
from aiohttp import web

from hawkes_monitor.errors import InputError
from hawkes_monitor.monitor import Monitor
from hawkes_monitor.records import nullable
from hawkes_monitor.serve.chart import ASSETS, alert_data, chart_data
from hawkes_monitor.serve.health import CHECKS
from hawkes_monitor.serve.view import views
from hawkes_monitor.store.history import reading
from hawkes_monitor.times import LATEST, format_time, to_ns

FILES = {"/": ASSETS["live.html"]} | {f"/page/{name}": path for name, path in ASSETS.items()}
_ROWS = 50
_SHOWN = ("unusualness", "n", "rate", "price", "time", "warm_up", "filled", "stale")


def health(monitor: Monitor) -> dict[str, Any]:
    """The body of /api/v1/health."""
    return {
        "connected": monitor.link_problem is None,
        "symbols": len(monitor.router.symbols),
        "streams": len(monitor.router.streams),
        "messages": monitor.intake.messages,
        "messages_dropped": dict(+monitor.intake.refused),
        "quotes_dropped": dict(+monitor.router.dropped),
        "losses": monitor.intake.losses.total(),
        "gaps": monitor.router.gaps.total(),
        "lag_s": round(monitor.health.lag_s(), 1),
        "alerts": [
            {
                "rule": check,
                "severity": CHECKS[check],
                "start": format_time(to_ns(int(since))),
                "summary": text,
            }
            for check, (since, text) in monitor.health.firing.items()
        ],
    }


def _zone(monitor: Monitor, symbol: str) -> str:
    return monitor.config.profile(symbol).zone()


def _latest_alerts(monitor: Monitor) -> list[dict[str, Any]]:
    alerts = reversed(list(monitor.folder.history.alerts(last=_ROWS)))
    return [alert_data(a) | {"symbol": a.symbol, "zone": _zone(monitor, a.symbol)} for a in alerts]


def _ranking(monitor: Monitor, search: str, chosen: str) -> dict[str, Any]:
    """Give the most unusual symbols that match: alerts first, then nearness to their levels."""
    symbols: list[str] = []
    tables = [np.empty((0, len(_SHOWN) + 1))]
    for bank, view in views(monitor):
        symbols += bank.symbols
        alert = np.zeros(len(bank.symbols))
        for index, rule in enumerate(bank.rules.rules):
            alert = np.maximum(alert, view[f"firing {index}"] * (1 + (rule.severity == "critical")))
        tables.append(np.column_stack([alert, *(view[name] for name in _SHOWN)]))
    table = np.concatenate(tables)
    ranked = np.lexsort(-np.nan_to_num(table[:, 2::-1].T, nan=-9)).tolist()
    matches = [index for index in ranked if search in symbols[index].casefold()]

    def row(index: int) -> dict[str, Any]:
        values = dict(zip(("alert", *_SHOWN), nullable(table[index]), strict=True))
        router, symbol = monitor.router, symbols[index]
        own = router.rows[symbol]
        closed = str(router.bank(own).table["cursor"][router.places[own][1]])
        facts = {
            "ended": router.owners[own].ended,
            "closed": closed,
            "zone": _zone(monitor, symbol),
        }
        return values | facts | {"symbol": symbol}

    own = row(symbols.index(chosen)) if chosen in monitor.router.rows else None
    return {
        "rows": [row(index) for index in matches[:_ROWS]],
        "matches": len(matches),
        "chosen": own,
    }


def routes(monitor: Monitor) -> list[web.RouteDef]:
    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(FILES[request.path], headers={"Cache-Control": "no-cache"})

    async def overview(request: web.Request) -> web.Response:
        search, chosen = request.query.get("search", "").casefold(), request.query.get("symbol", "")
        extra = {
            "health": health(monitor),
            "broker": monitor.config.broker.address,
            "alerts": _latest_alerts(monitor),
        }
        return web.json_response(_ranking(monitor, search, chosen) | extra)

    async def chart(request: web.Request) -> web.Response:
        symbol, count = request.query.get("symbol", ""), request.query.get("blocks", "")
        router = monitor.router
        if symbol not in router.rows or not (count.isdecimal() and len(count) < 5):
            raise InputError("the symbol is unknown, or `blocks` is not a number below 10000")
        router.allocate()
        row = router.rows[symbol]
        bank, slot = router.bank(row), router.places[row][1]
        under_way = [] if router.owners[row].settled else bank.open_blocks(np.array([slot]))
        # Up to the symbol's own clock: after a rewind, later stored blocks are another replay's.
        end = min(int(bank.table["cursor"][slot]) * bank.profile.estimator.window_ns, LATEST)
        zone = _zone(monitor, symbol)

        def read() -> bytes:
            with reading(monitor.folder.history.path) as history:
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
