"""A headless Chromium, driven by the DevTools protocol over pipes. Each step waits for its reply or its event."""

import itertools
import json
import subprocess

_FLAGS = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--remote-debugging-pipe"]
_START = 'unset LD_PRELOAD; exec timeout 600 chromium "$@" 3<&0 4>&1 </dev/null >/dev/null'
"""It reads commands from descriptor 3, and writes to 4. The timeout only ends a browser that hangs.

It would hang with the sanitizer's runtime that `make sanitize` preloads.
"""


def _messages(stream):
    rest = b""
    while chunk := stream.read1():
        *whole, rest = (rest + chunk).split(b"\0")
        yield from map(json.loads, whole)
    raise EOFError("the browser has ended")


def evaluated_on(page, script, size=1600):
    """The value of a script, once the page has been loaded into a square window."""
    words = ["sh", "-c", _START, "sh", *_FLAGS, f"--user-data-dir={page.parent / 'profile'}"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as browser:
        messages, numbers, seen, session = _messages(browser.stdout), itertools.count(1), [], {}

        def wait_for(is_wanted):
            while not (found := list(filter(is_wanted, seen))):
                seen.append(next(messages))
            return found[0]

        def call(method, **params):
            command = {"id": next(numbers), "method": method, "params": params, **session}
            browser.stdin.write(json.dumps(command).encode() + b"\0")
            browser.stdin.flush()
            reply = wait_for(lambda each: each.get("id") == command["id"])
            assert "error" not in reply and "exceptionDetails" not in reply["result"], reply
            return reply["result"]

        try:
            session |= call("Target.attachToTarget", flatten=True, **call("Target.createTarget", url="about:blank"))
            call("Emulation.setDeviceMetricsOverride", width=size, height=size, deviceScaleFactor=1, mobile=False)
            call("Page.enable")
            call("Page.setLifecycleEventsEnabled", enabled=True)
            loaded = {"name": "load", "loaderId": call("Page.navigate", url=page.as_uri())["loaderId"]}
            wait_for(lambda each: loaded.items() <= each.get("params", {}).items())
            return call("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)["result"]["value"]
        finally:
            browser.terminate()
