"""`heirs live` in a process of its own, and two clients for it: a web socket, and a real browser."""

import asyncio
import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import aiohttp
import numpy as np

from heirs_hil.scenario import as_toml

PATIENCE_S = 60
QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
# A test suite that runs in the background ignores Ctrl-C, and its children would too.
_COMMAND = """
import signal
from heirs_hil.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@contextmanager
def live_command(scenario, folder, *options):
    """Gives the process and the link that it printed."""
    path = folder / "live.toml"
    path.write_text(as_toml(scenario), encoding="utf-8")
    command = [sys.executable, "-c", _COMMAND, "live", str(path), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE_S)
            finally:
                process.kill()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class SocketPage:
    """What the page's script does, without a browser. It hears the server only inside `until`."""

    def __init__(self, link):
        self.view, self._runner, self._link = {}, asyncio.Runner(), link

    def __enter__(self):
        async def connect():
            self._session = aiohttp.ClientSession()
            origin = self._link.rsplit("/", 2)[0]
            self._socket = await self._session.ws_connect(self._link + "socket", origin=origin)

        self._runner.run(connect())
        return self

    def __exit__(self, *_):
        self._runner.run(self._session.close())
        self._runner.close()

    def ask(self, do, **arguments):
        self._runner.run(self._socket.send_json({"do": do, **arguments}))

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition(self.view):
            assert time.monotonic() < deadline, self.view.get("fault")
            self.view |= json.loads(self._runner.run(self._socket.receive_str(timeout=PATIENCE_S)))
        return self.view

    def next(self, name):
        """The next value that the server sends under a name."""
        self.view.pop(name, None)
        return self.until(lambda view: view.get(name))[name]


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@contextmanager
def browser_page(link, width=1280, height=800):
    """Gives the open page, and the list of its errors and of its requests to any other server."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET_BROWSER)
        page, problems = browser.new_page(viewport={"width": width, "height": height}), []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith(link) or problems.append(request.url))
        page.goto(link)
        yield page, problems
        browser.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def middle(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drag(page, pixel, pause_ms=0):
    """Drag the first user to a place on the screen."""
    start, *steps = np.linspace(middle(page.locator("#room .user circle").first), pixel, 20)
    page.mouse.move(*start)
    page.mouse.down()
    for step in steps:
        page.mouse.move(*step)
        page.wait_for_timeout(pause_ms)
    page.mouse.up()
