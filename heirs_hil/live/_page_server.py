"""Serves the page on loopback, in a thread of its own. It never touches a device.

The page can turn RF on, so a web site that is open in the same browser must not reach it. Every address
begins with a random token. The Host header must name this machine, which defeats DNS rebinding, and the
Origin header must name this server.
"""

import asyncio
import json
import secrets
import socket
import threading
from contextlib import suppress
from importlib import resources
from typing import Any, Self

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from heirs_hil.common import InputError
from heirs_hil.live._page_commands import RF_OFF, parse_command
from heirs_hil.live._page_exchange import PageExchange

HEARTBEAT_S = 2.0
"""A page that is silent for this time is pinged.

If it does not answer in half this time, it counts as closed.
"""

_LOOPBACK = "127.0.0.1"
_LONGEST_COMMAND = 4096
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class PageServer:
    """Serves for the length of a `with` block. With port 0, the system chooses a free one."""

    def __init__(self, exchange: PageExchange, port: int) -> None:
        self._exchange, self._port = exchange, port
        self._token = secrets.token_urlsafe(16)
        self._pages: dict[web.WebSocketResponse, asyncio.Event] = {}
        self._files = {
            file.name: file.read_bytes() for file in (resources.files("heirs_hil.live") / "page").iterdir()
        }

    @property
    def link(self) -> str:
        return f"http://{_LOOPBACK}:{self._port}/{self._token}/"

    def __enter__(self) -> Self:
        try:
            listener = socket.create_server((_LOOPBACK, self._port))
        except OSError as error:
            raise InputError(
                f"port {self._port} cannot be used ({error.strerror}): give another --port, or leave it out"
            ) from error
        self._port = listener.getsockname()[1]
        self._loop, self._ended = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._serve(listener)], name="live page", daemon=True
        )
        self._thread.start()
        self._exchange.on_change = lambda: self._loop.call_soon_threadsafe(self._wake_pages)
        return self

    def __exit__(self, *exception: object) -> None:
        self._exchange.on_change = lambda: None
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()
        self._loop.close()

    async def _serve(self, listener: socket.socket) -> None:
        application = web.Application(middlewares=[self._admit])
        application.router.add_get("/{token}/socket", self._talk)
        application.router.add_get("/{token}/pattern.csv", self._pattern)
        application.router.add_get("/{token}/{name:[^/]*}", self._file)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._ended.wait()
        await asyncio.gather(*(page.close() for page in list(self._pages)))
        await runner.cleanup()

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        # Any port is accepted, since an SSH tunnel may end at another one.
        local = host.partition(":")[0] in (_LOOPBACK, "localhost")
        origin = request.headers.get("Origin")
        own_origin = origin == f"http://{host}" or (origin is None and "Upgrade" not in request.headers)
        token = request.match_info.get("token", "").encode(errors="replace")
        if not (local and own_origin and secrets.compare_digest(token, self._token.encode())):
            raise web.HTTPForbidden(text="Open the whole link that 'heirs live' printed in the terminal.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _CONTENT_TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _pattern(self, request: web.Request) -> web.Response:
        if (text := self._exchange.view.get("pattern_csv")) is None:
            raise web.HTTPConflict(text="No pattern has been applied yet: connect the bench first.")
        attachment = {"Content-Disposition": 'attachment; filename="pattern.csv"'}
        return web.Response(text=text, content_type="text/csv", headers=_HEADERS | attachment)

    async def _talk(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(
            heartbeat=HEARTBEAT_S, timeout=1, max_msg_size=_LONGEST_COMMAND, compress=False
        )
        await page.prepare(request)
        self._pages[page] = asyncio.Event()
        sending = asyncio.create_task(self._send_changes(page, self._pages[page]))
        try:
            async for message in page:
                if message.type is WSMsgType.TEXT:
                    try:
                        self._exchange.ask(parse_command(message.data))
                    except InputError as error:
                        await page.send_json({"notice": {"kind": "refused", "lines": [str(error)]}})
        finally:
            sending.cancel()
            del self._pages[page]
            if not self._pages:
                self._exchange.ask(RF_OFF)
        return page

    async def _send_changes(self, page: web.WebSocketResponse, changed: asyncio.Event) -> None:
        """Send the latest view after each change. A slow page skips views, so none are queued for it."""
        sent: dict[str, Any] = {}
        with suppress(ConnectionError):
            while True:
                changed.clear()
                view = self._exchange.view
                news = {
                    name: part for name, part in view.items() if name not in sent or sent[name] is not part
                }
                await page.send_str(json.dumps(news, allow_nan=False))
                sent = view
                await changed.wait()

    def _wake_pages(self) -> None:
        for changed in self._pages.values():
            changed.set()
