"""Opens a page in headless Chromium, over the DevTools protocol on a pipe."""

import json
import os
import select
import shutil
import subprocess
import tempfile
from dataclasses import dataclass

import pytest

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe",
]  # fmt: skip


@dataclass(frozen=True)
class Visit:
    requests: list[str]  # all but the page itself and data: addresses
    errors: list[str]  # of the console
    value: object  # of the expression


def visit(page, expression):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program or os.name != "posix":
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
            try:
                return _visit(_Connection(process), page.as_uri(), expression)
            finally:
                process.terminate()


def _visit(connection, address, expression):
    target = connection.call("Target.createTarget", url="about:blank")["targetId"]
    connection.session = connection.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
    for domain in ("Network", "Log", "Runtime", "Page"):
        connection.call(f"{domain}.enable")
    connection.call("Page.navigate", url=address)
    loaded = "new Promise(done => document.readyState == 'complete' ? done() : onload = () => done())"
    connection.call("Runtime.evaluate", expression=loaded, awaitPromise=True)
    value = connection.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def events(*methods):
        return [event["params"] for event in connection.events if event.get("method") in methods]

    requests = [event["request"]["url"] for event in events("Network.requestWillBeSent")]
    requests.remove(address)
    errors = events("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    return Visit(
        [url for url in requests if not url.startswith("data:")], [str(error)[:300] for error in errors], value
    )


class _Connection:
    def __init__(self, process):
        self.process, self.session, self.events = process, None, []
        self._calls, self._unread = 0, b""

    def call(self, method, **parameters):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": parameters}
        self.process.stdin.write(
            json.dumps(message | ({"sessionId": self.session} if self.session else {})).encode() + b"\0"
        )
        while (reply := self._next()).get("id") != self._calls:
            self.events.append(reply)
        return reply["result"]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            chunk = self.process.stdout.read(2**20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
