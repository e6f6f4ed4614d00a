"""Debian's Firefox, driven over WebDriver BiDi. Playwright only drives a Firefox of its own making."""

import itertools
import json
import os
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

from tests.support.daemon import accepts, free_port, wait_until
from tests.support.needs import program

PREFERENCES = 'user_pref("network.proxy.type", 0);\nuser_pref("network.dns.disabled", true);\n'


class Firefox:
    def __init__(self, socket):
        self._socket, self._numbers, self.errors = socket, itertools.count(1), []
        self._call("session.new", capabilities={})
        self._call("session.subscribe", events=["log.entryAdded"])
        self._tab = self._call("browsingContext.getTree")["contexts"][0]["context"]

    def _call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(120))).get("id") != number:
            if message["params"]["level"] == "error":
                self.errors.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

    def open(self, url):
        self._call("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, expression):
        """Its value, if that is a plain one."""
        done = self._call(
            "script.evaluate", expression=expression, target={"context": self._tab}, awaitPromise=False
        )
        return done.get("result", {}).get("value")

    def wait_for(self, expression):
        return wait_until(lambda: self.evaluate(expression), expression)


@contextmanager
def firefox(folder):
    (folder / "user.js").write_text(PREFERENCES)
    port = free_port()
    options = ["--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", str(port)]
    env = os.environ | {"HOME": str(folder)}
    with subprocess.Popen([program("firefox-esr"), *options], env=env, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: accepts(port), "Firefox to listen", 120)
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None, open_timeout=120) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
