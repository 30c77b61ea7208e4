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
POLL_SECONDS = 0.05


class Page:
    """One tab, spoken to in the Chrome DevTools protocol."""

    def __init__(self, address):
        self.socket = websocket.create_connection(address, timeout=60, suppress_origin=True)
        self.call_numbers = itertools.count()
        self.events = []

    def call(self, method, **parameters):
        """Return a method's result, and keep the events that arrive before it."""
        number = next(self.call_numbers)
        self.socket.send(json.dumps({"id": number, "method": method, "params": parameters}))
        while (message := json.loads(self.socket.recv())).get("id") != number:
            self.events.append(message)
        return message["result"]

    def events_named(self, *methods):
        return [event for event in self.events if event["method"] in methods]

    def value(self, expression):
        """Evaluate JavaScript in the page."""
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def open(self, path, width):
        """Load a file in a window that is `width` pixels wide."""
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.call("Page.navigate", url=path.as_uri())
        for _ in range(600):
            if self.value("document.readyState === 'complete' && location.protocol === 'file:'"):
                return
            time.sleep(POLL_SECONDS)
        raise TimeoutError("the page did not load")

    def drag(self, start, stop, y):
        """Drag the mouse horizontally."""
        for kind, x in (("mousePressed", start), ("mouseMoved", stop), ("mouseReleased", stop)):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)


def debugging_port(profile):
    """Wait for the browser to write the port that it chose in its profile."""
    port_file = profile / "DevToolsActivePort"
    for _ in range(1200):
        if port_file.exists() and (text := port_file.read_text()):
            return text.split()[0]
        time.sleep(POLL_SECONDS)
    raise TimeoutError("the browser did not start")


def new_tab(port):
    request = urllib.request.Request(f"http://127.0.0.1:{port}/json/new", method="PUT")
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return Page(json.load(without_proxy.open(request))["webSocketDebuggerUrl"])


@contextmanager
def page(program, profile):
    """Start a browser that keeps its files in the folder `profile`, and yield a tab that records its events."""
    command = [program, *FLAGS.split(), OFFLINE, f"--user-data-dir={profile}", "about:blank"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
        try:
            tab = new_tab(debugging_port(profile))
            for domain in ("Runtime", "Log", "Network", "Page"):
                tab.call(f"{domain}.enable")
            yield tab
        finally:
            browser.terminate()
