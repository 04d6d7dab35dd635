"""Headless Chromium, driven through its debugging pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
import time

import pytest

_PATIENCE = 300  # seconds, only so that a hang ends


class Browser:
    def __init__(self, commands, replies, folder):
        self._commands, self._replies, self._folder = commands, replies, folder
        self._number, self._session, self._buffer, self.events = 0, {}, b"", []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._number += 1
        message = {"id": self._number, "method": method, "params": params, **self._session}
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._buffer:
                assert select.select([self._replies], [], [], _PATIENCE)[0], f"No reply: {message}"
                more = os.read(self._replies, 1 << 20)
                assert more, "Chromium has ended"
                self._buffer += more
            text, _, self._buffer = self._buffer.partition(b"\0")
            if (reply := json.loads(text)).get("id") == self._number:
                return reply.get("result", {})
            self.events.append(reply)

    def open(self, address):
        self.call("Page.navigate", url=address)

    def until(self, script):
        """The script's value, once that is true."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            reply = self.call("Runtime.evaluate", expression=script, returnByValue=True)
            if value := reply.get("result", {}).get("value"):
                return value
            assert time.monotonic() < deadline, (script, reply, self.complaints())
            time.sleep(0.1)

    def rows(self, name):
        """Of the table with this id, once it has some."""
        cells = "[...row.cells].map((cell) => cell.textContent)"
        script = f"[...document.getElementById({name!r}).rows].slice(1).map((row) => {cells})"
        return self.until(f"{script}.length && {script}")

    def choose(self, name, value):
        menu = f"document.getElementById({name!r})"
        self.until(f"{menu}.value = {value!r}; {menu}.dispatchEvent(new Event('change'))")

    def text(self, name):
        """Of the element with this id, once it has some."""
        return self.until(f"document.getElementById({name!r}).textContent")

    def click(self, x, y):
        for kind in ("mouseMoved", "mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def resize(self, width, height=1400):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def requests(self):
        sent = (e for e in self.events if e["method"] == "Network.requestWillBeSent")
        return {e["params"]["request"]["url"] for e in sent}

    def complaints(self):
        return [
            event["params"]
            for event in self.events
            if event["method"] == "Runtime.exceptionThrown"
            or event["params"].get("entry", {}).get("level") == "error"
            or event["params"].get("type") in ("error", "warning")
        ]

    def photograph(self, name):
        """Leave a screenshot in the test's folder."""
        picture = self.call("Page.captureScreenshot")["data"]
        (self._folder / name).write_bytes(base64.b64decode(picture))


@pytest.fixture
def browser(tmp_path):
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    quiet = ["background-networking", "component-update", "gpu", "quic", "sync"]
    command = [chromium, "--headless", "--no-first-run", *(f"--disable-{what}" for what in quiet)]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    command += [f"--user-data-dir={tmp_path / 'browser'}", "--window-size=1200,1400"]
    with_pipes = 'exec "$@" --remote-debugging-pipe 3<&0 4>&1 </dev/null >&2'
    command = ["sh", "-c", with_pipes, "-", *command]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield Browser(process.stdin.fileno(), process.stdout.fileno(), tmp_path)
        finally:
            process.terminate()
