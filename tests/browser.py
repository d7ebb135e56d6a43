"""Opens a file in headless Chromium, through its DevTools protocol on a pipe."""

import base64
import contextlib
import json
import os
import select
import subprocess
import tempfile

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --remote-debugging-pipe"
SOFTWARE_WEBGL = "--enable-unsafe-swiftshader"  # for pages of our own making, on a machine with no graphics card
KEY_CODES = {"Tab": 9, "Enter": 13, "Escape": 27, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}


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
        if "error" in answer:
            raise RuntimeError(answer["error"]["message"])
        return answer["result"]

    def of(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]


class Tab:
    """One tab, with the network off."""

    def __init__(self, browser, width, height):
        self.browser = browser
        target = browser.call("Target.createTarget", url="about:blank")
        browser.session = browser.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            browser.call(f"{domain}.enable")
        browser.call(
            "Network.emulateNetworkConditions", offline=True, latency=0, downloadThroughput=-1, uploadThroughput=-1
        )
        self.resize(width, height)

    def resize(self, width, height, scale=1):
        self.browser.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=scale, mobile=False
        )

    def open(self, path, fragment=""):
        self.url = path.as_uri()
        self.browser.events.clear()
        self.browser.call("Page.navigate", url=self.url + fragment)
        self._await_page()

    def follow(self, selector):
        """Click a link, and wait for its page."""
        self.load_by(lambda: self.evaluate(f"document.querySelector({json.dumps(selector)}).click()"))

    def load_by(self, action):
        """Do something that loads a page, such as a click on a link, and wait for that page."""
        self.browser.events.clear()
        try:
            action()
        except RuntimeError as error:  # the page may be gone before a script has answered
            if "navigated" not in str(error) and "context" not in str(error):
                raise
        self._await_page()
        self.url = self.evaluate("location.href").partition("#")[0]

    def _await_page(self):
        while not self.browser.of("Page.loadEventFired"):
            self.browser.receive()
        self.settle()

    def evaluate(self, script):
        answer = self.browser.call("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        """Wait until the page is not busy, and has drawn."""
        self.evaluate("""(async () => {
            do for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
            while (document.body.ariaBusy === 'true');
        })()""")

    def mouse(self, kind, x, y, **details):
        self.browser.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **details)
        self.settle()

    def press(self, *keys):
        """Press each key in turn: one of KEY_CODES, or a character."""
        for key in keys:
            details = {"key": key, "windowsVirtualKeyCode": KEY_CODES.get(key, 0)}
            text = {"Enter": "\r"}.get(key, key if len(key) == 1 else "")
            self.browser.call("Input.dispatchKeyEvent", type="keyDown", text=text, **details)
            self.browser.call("Input.dispatchKeyEvent", type="keyUp", **details)
        self.settle()

    def screenshot(self, whole=True):
        return base64.b64decode(self.browser.call("Page.captureScreenshot", captureBeyondViewport=whole)["data"])

    @property
    def text(self):
        return self.evaluate("document.body.innerText")

    @property
    def console(self):
        return self.browser.of("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")

    @property
    def requests(self):
        urls = [event["request"]["url"] for event in self.browser.of("Network.requestWillBeSent")]
        return [url for url in urls if url != self.url and not url.startswith("data:")]


@contextlib.contextmanager
def new_tab(*more_flags, width=1250, height=900):
    """Start Chromium, and yield a tab of it."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*FLAGS.split(), *more_flags, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        line = ["bash", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "-", *flags]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
            try:
                yield Tab(_Connection(process), width, height)
            finally:
                process.terminate()


def visit(path, screenshot=None):
    """Return the page's text, its console's messages, what it requested, and how many images are broken."""
    with new_tab() as tab:
        tab.open(path)
        broken = tab.evaluate(
            """Promise.allSettled([...document.images].map(image => (image.loading = 'eager', image.decode())))
            .then(() => [...document.images].filter(image => !image.naturalWidth).length)"""
        )
        if screenshot:
            screenshot.write_bytes(tab.screenshot())
        return {"text": tab.text, "console": tab.console, "requests": tab.requests, "broken": broken}
