"""Debian's rtkrcv with the shipped configuration, on a terminal of its own."""

import os
import re
import select
import subprocess

from tests.support.daemon import wait_until
from tests.support.manual import blocks
from tests.support.needs import ROOT, program


class Rtkrcv:
    """It is started as the guide says. `settings` replace or add lines, with _ for -."""

    def __init__(self, folder, rover_port, base_port, **settings):
        self.text = (ROOT / "config/rtkrcv.conf").read_text()
        paths = {"inpstr1_path": f"127.0.0.1:{rover_port}", "inpstr2_path": f"127.0.0.1:{base_port}"}
        for key, value in (paths | settings).items():
            name = key.replace("_", "-")
            self.text = re.sub(rf"^{name} *=.*\n", "", self.text, flags=re.M) + f"{name}={value}\n"
        (folder / "config").mkdir(parents=True)
        (folder / "config/rtkrcv.conf").write_text(self.text)
        self._solution, self._terminal, self.screen = folder / "solution.pos", os.openpty(), bytearray()
        _, *options = blocks("rtklib", "sh")[0].split()
        command = [program("rtkrcv"), *options, "-d", os.ttyname(self._terminal[1])]
        self._process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)

    def start(self):
        wait_until(lambda: self.shows(b"rtkrcv>"), "its prompt")
        self.type(b"start")
        return self

    def type(self, command):
        os.write(self._terminal[0], command + b"\r")

    def shows(self, text):
        while select.select([self._terminal[0]], [], [], 0)[0]:
            self.screen.extend(os.read(self._terminal[0], 4096))
        return text in self.screen

    def qualities(self):
        """Of each solution so far: 1 is fixed, 2 float and 5 single."""
        self.shows(b"")
        text = self._solution.read_text() if self._solution.exists() else ""
        return [int(line.split()[5]) for line in text.splitlines(keepends=True) if re.match(r"\d.*\n", line)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        for end in self._terminal:
            os.close(end)
