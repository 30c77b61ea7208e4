"""Drives headless Chromium over its debugging socket, on the loopback interface."""

import itertools
import json
import subprocess
import time
import urllib.request
from contextlib import contextmanager

import websocket

FLAGS = "--headless --no-sandbox --disable-gpu --remote-debugging-port=0 --no-first-run --disable-background-networking"
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND"


class Page:
    def __init__(self, address):
        self.socket, self.numbers, self.events = (
            websocket.create_connection(address, 60, suppress_origin=True),
            itertools.count(),
            [],
        )

    def call(self, method, **parameters):
        self.socket.send(json.dumps({"id": (number := next(self.numbers)), "method": method, "params": parameters}))
        while (answer := json.loads(self.socket.recv())).get("id") != number:
            self.events.append(answer)
        return answer["result"]

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def open(self, path, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.call("Page.navigate", url=path.as_uri())
        for _ in range(600):
            if self.value("document.readyState + location.protocol") == "completefile:":
                return
            time.sleep(0.05)
        raise TimeoutError("the page did not load")

    def drag(self, start, stop, y):
        for kind, x in (("mousePressed", start), ("mouseMoved", stop), ("mouseReleased", stop)):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)


@contextmanager
def page(program, folder):
    command = [program, *FLAGS.split(), OFFLINE, f"--user-data-dir={folder}", "about:blank"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
        try:
            for _ in range(1200):
                if (port := folder / "DevToolsActivePort").exists() and port.read_text():
                    break
                time.sleep(0.05)
            request = urllib.request.Request(f"http://127.0.0.1:{port.read_text().split()[0]}/json/new", method="PUT")
            opened = Page(
                json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))[
                    "webSocketDebuggerUrl"
                ]
            )
            for domain in ("Runtime", "Log", "Network", "Page"):
                opened.call(f"{domain}.enable")
            yield opened
        finally:
            browser.terminate()
