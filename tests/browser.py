"""Opens a file in headless Chromium, through its DevTools protocol on a pipe."""

import base64
import json
import os
import select
import subprocess
import tempfile

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --remote-debugging-pipe"


class _Connection:
    def __init__(self, process):
        self.process, self.events, self.buffer, self.session, self.calls = process, [], b"", {}, 0

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], 90)[0], "Chromium does not answer"
            self.buffer += (data := self.process.stdout.read(1 << 20))
            assert data, "Chromium has stopped"
        text, _, self.buffer = self.buffer.partition(b"\0")
        self.events.append(json.loads(text))
        return self.events[-1]

    def call(self, method, **params):
        self.calls += 1
        self.process.stdin.write(
            json.dumps({"id": self.calls, "method": method, "params": params} | self.session).encode() + b"\0"
        )
        while (answer := self.receive()).get("id") != self.calls:
            pass
        return answer["result"]

    def of(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]


def visit(path, screenshot=None):
    """Return the page's text, its console's messages, what it requested, and how many images are broken."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        line = ["bash", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "-", *flags]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
            try:
                return _look(_Connection(process), path, screenshot)
            finally:
                process.terminate()


def _look(browser, path, screenshot):
    target = browser.call("Target.createTarget", url="about:blank")
    browser.session = browser.call("Target.attachToTarget", flatten=True, **target)
    for domain in ("Page", "Network", "Log", "Runtime"):
        browser.call(f"{domain}.enable")
    browser.call("Emulation.setDeviceMetricsOverride", width=1250, height=900, deviceScaleFactor=1, mobile=False)
    browser.events.clear()
    browser.call("Page.navigate", url=path.as_uri())
    while not browser.of("Page.loadEventFired"):
        browser.receive()
    script = """Promise.allSettled([...document.images].map(image => (image.loading = 'eager', image.decode())))
        .then(() => [document.body.innerText, [...document.images].filter(image => !image.naturalWidth).length])"""
    text, broken = browser.call("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)["result"][
        "value"
    ]
    if screenshot:
        screenshot.write_bytes(
            base64.b64decode(browser.call("Page.captureScreenshot", captureBeyondViewport=True)["data"])
        )
    urls = [event["request"]["url"] for event in browser.of("Network.requestWillBeSent")]
    return {
        "text": text,
        "console": browser.of("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"),
        "requests": [url for url in urls if url != path.as_uri() and not url.startswith("data:")],
        "broken": broken,
    }
