"""Headless Chromium, driven over a pipe with its DevTools protocol. It reaches only loopback."""

import base64
import itertools
import json
import os
import select
import signal
import subprocess
from pathlib import Path
from typing import Any

from harness.programs import tool
from harness.waiting import DEADLINE, wait_until

FLAGS = (
    "--remote-debugging-pipe",
    # The tests may run as root, and load only the project's own page.
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser:
    def __init__(self, folder: Path) -> None:
        # Chromium reads descriptor 3 and writes descriptor 4.
        redirect = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "-"]
        program = [str(tool("chromium-headless-shell")), *FLAGS, f"--user-data-dir={folder}"]
        with (folder / "chromium.log").open("wb") as log:
            self._process = subprocess.Popen(
                [*redirect, *program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                start_new_session=True,
            )
        self._ids = itertools.count(1)
        self._unread = b""
        self.events: list[dict[str, Any]] = []

    def call(self, method: str, session: str | None = None, /, **parameters: object) -> Any:
        assert self._process.stdin
        request = {"id": next(self._ids), "method": method, "params": parameters}
        addressed = request | ({"sessionId": session} if session else {})
        self._process.stdin.write(json.dumps(addressed).encode() + b"\0")
        while (message := self._receive()).get("id") != request["id"]:
            self.events.append(message)
        if "error" in message:
            raise RuntimeError(f"{method} failed: {message['error']}")
        return message["result"]

    def _receive(self) -> Any:
        assert self._process.stdout
        while b"\0" not in self._unread:
            if not select.select([self._process.stdout], [], [], 2 * DEADLINE)[0]:
                raise TimeoutError("Chromium does not answer")
            if not (chunk := self._process.stdout.read(1 << 20)):
                raise ConnectionError("Chromium has ended")
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def close(self) -> None:
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()


class Tab:
    def __init__(self, browser: Browser, url: str) -> None:
        self._browser = browser
        self._target = browser.call("Target.createTarget", url="about:blank")["targetId"]
        attached = browser.call("Target.attachToTarget", targetId=self._target, flatten=True)
        self._session: str = attached["sessionId"]
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1280, 800)
        self.call("Page.navigate", url=url)

    def call(self, method: str, **parameters: object) -> Any:
        return self._browser.call(method, self._session, **parameters)

    def resize(self, width: int, height: int) -> None:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def evaluate(self, expression: str) -> Any:
        outcome = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        if "exceptionDetails" in outcome:
            raise RuntimeError(f"{expression} threw {outcome['result']}")
        return outcome["result"].get("value")

    def texts(self, selector: str) -> list[str]:
        """What each visible element that matches shows, with single spaces."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        shown = self.evaluate(f"{found}.filter(e => e.checkVisibility()).map(e => e.innerText)")
        return [" ".join((text or "").split()) for text in shown]

    def wait_for(self, selector: str, text: str) -> None:
        try:
            wait_until(lambda: any(text in shown for shown in self.texts(selector)))
        except TimeoutError:
            shown = self.texts(selector)
            raise TimeoutError(f"{selector} shows {shown}, not {text!r}; {self.faults()}") from None

    def _events(self, method: str) -> list[Any]:
        own = (event for event in self._browser.events if event.get("sessionId") == self._session)
        return [event["params"] for event in own if event["method"] == method]

    def requested(self) -> set[str]:
        return {event["request"]["url"] for event in self._events("Network.requestWillBeSent")}

    def faults(self) -> list[Any]:
        """Exceptions, and the browser's complaints, such as a breach of the page's policy."""
        logged = [event["entry"] for event in self._events("Log.entryAdded")]
        complaints = [entry for entry in logged if entry["source"] != "network"]
        return self._events("Runtime.exceptionThrown") + complaints

    def save_screenshot(self, path: Path) -> None:
        self.resize(self.evaluate("innerWidth"), self.evaluate("document.body.scrollHeight"))
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def close(self) -> None:
        self._browser.call("Target.closeTarget", targetId=self._target)
