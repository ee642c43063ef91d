"""The routes by which an incident is worked: one reads it, one saves it, and one writes."""

import asyncio
import ipaddress
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from hawkes_monitor.config.schema import Http
from hawkes_monitor.live.view import View
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.incidents import Incident
from hawkes_monitor.model.records import as_json
from hawkes_monitor.model.text import is_name
from hawkes_monitor.model.times import MINUTE
from hawkes_monitor.store.actions import Action, status_of
from hawkes_monitor.store.history import History

MAX_BODY = 16_384
_WEEK = 7 * 1440  # minutes
Act = Callable[[Action], None]


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["acknowledge", "note", "close", "silence"]
    who: Annotated[str, msgspec.Meta(min_length=1, max_length=128)]
    incident: str | None = None
    text: Annotated[str, msgspec.Meta(max_length=4000)] = ""
    symbol: str | None = None
    rule: str | None = None
    minutes: float | None = None


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def why_read_only(settings: Http, has_token: bool) -> str | None:
    public = urlsplit(settings.public_url or "//localhost").hostname
    if has_token or (_is_loopback(settings.host_and_port[0]) and _is_loopback(public)):
        return None
    return "writes are off: the monitor can be reached from other machines, and has no token"


def _check_origin(request: web.Request, settings: Http, has_token: bool) -> None:
    """Another site can make a browser send a request, and can point its own name at 127.0.0.1."""
    problem, origin = why_read_only(settings, has_token), request.headers.get("Origin")
    try:
        is_foreign_host = not has_token and not _is_loopback(urlsplit(f"//{request.host}").hostname)
        own = request.host, urlsplit(settings.address).netloc
        is_foreign = is_foreign_host or (origin is not None and urlsplit(origin).netloc not in own)
    except ValueError:
        is_foreign = True
    if is_foreign or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        problem = problem or "a write must come from the monitor's own page or from a program"
    if problem:
        raise web.HTTPForbidden(text=f"{problem}\n")
    if request.content_type != "application/json":  # which a form cannot send
        raise web.HTTPUnsupportedMediaType(text="the Content-Type must be application/json\n")


def found(history: History, key: str) -> Incident:
    if incident := history.incidents.find(key):
        return incident
    raise web.HTTPNotFound(text="there is no such incident\n")


def _action(asked: _Request, history: History) -> Action:
    now, names = time.time_ns(), (asked.who, asked.symbol, asked.rule)
    if not all(name is None or is_name(name) for name in names):
        raise InputError("`who`, `symbol` and `rule` must be printable, of 1 to 128 characters")
    if "\0" in asked.text:
        raise InputError("`text` must not hold a NUL character")
    key = found(history, asked.incident).id if asked.incident else None
    if asked.action == "silence":
        if asked.minutes is None or not (asked.symbol or asked.rule):
            raise InputError("a silence needs `minutes`, and a `symbol`, a `rule` or both")
        if not 0 <= asked.minutes <= _WEEK:
            raise InputError(f"`minutes` is {asked.minutes:g}; allowed: 0 to {_WEEK:,}, a week")
        until = now + int(asked.minutes * MINUTE)
        return Action(now, asked.who, "silence", key, asked.text, asked.symbol, asked.rule, until)
    if key is None or (asked.action != "acknowledge" and not asked.text.strip()):
        raise InputError("name the `incident`; a note and a close also need a `text`")
    return Action(now, asked.who, asked.action, key, asked.text)


def _caution(action: Action, view: View) -> str | None:
    """A silence may be meant for what is yet to come, so one that matches nothing is kept."""
    if action.until is None or action.until == action.time:
        return None
    profiles = view.config.defaults, *view.config.symbols.values()
    rules = sorted({rule.label for own in profiles for rule in own.alerts.rules})
    if action.rule and action.rule not in rules:
        return f"no rule is named {action.rule!r}; there are {', '.join(rules)}"
    if action.symbol and view.progress(action.symbol) is None:
        return f"no symbol is named exactly {action.symbol!r} at present"
    return None


def routes(view: View, act: Act, has_token: bool) -> list[web.RouteDef]:
    saving = asyncio.Lock()

    async def write(request: web.Request) -> web.Response:
        _check_origin(request, view.config.http, has_token)
        try:
            asked = msgspec.json.decode(await request.read(), type=_Request)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(str(error)) from None
        with view.history() as history:
            action = _action(asked, history)
        try:
            act(action)
        except sqlite3.Error as error:
            raise web.HTTPServiceUnavailable(text=f"it could not be stored: {error}\n") from None
        return web.json_response(action.as_json() | {"caution": _caution(action, view)}, status=201)

    async def one(request: web.Request) -> web.Response:
        def read() -> bytes:
            with view.history() as history:
                incident = found(history, request.match_info["id"])
                actions = history.actions.of(incident)
                work = {
                    "status": status_of(actions),
                    "actions": [action.as_json() for action in actions],
                    "alert_records": list(map(as_json, history.alerts_of(incident))),
                }
                return msgspec.json.encode(incident.as_json() | work)

        return web.Response(body=await asyncio.to_thread(read), content_type="application/json")

    async def evidence(request: web.Request) -> web.StreamResponse:
        """Another process goes through the journal, so that the monitor keeps its pace."""
        with view.history() as history:
            key = found(history, request.match_info["id"]).id
        with tempfile.TemporaryDirectory(prefix="hawkes-") as scratch:
            async with saving:
                await _save(view.folder, key, path := Path(scratch, "evidence.zip"))
            headers = {"Content-Disposition": f'attachment; filename="incident-{key}.zip"'}
            # The open file outlasts its folder, and is closed once it has been sent.
            return web.Response(
                body=path.open("rb"), headers=headers, content_type="application/zip"
            )

    return [
        web.post("/api/v1/actions", write),
        web.get("/api/v1/incidents/{id}", one),
        web.get("/api/v1/incidents/{id}/evidence", evidence),
    ]


async def _save(folder: Path, key: str, target: Path) -> None:
    flags = f"--data-dir={folder}", f"--incident={key}", f"--evidence={target}"
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-Pm", "hawkes_monitor", "export", *flags, stderr=asyncio.subprocess.PIPE
    )
    try:
        _, said = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
    if process.returncode:
        raise InputError(said.decode(errors="replace").strip().rpartition("error: ")[2][-500:])
