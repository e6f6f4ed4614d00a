"""A simulated receiver that can be made to misbehave, for a daemon whose page is watched."""

import contextlib
import json
import threading

from tests.support.rover import TcpSource
from unslip.demo.simulator import Scenario, simulate


class Talker(TcpSource):
    """Sends five times a second whatever `says` makes of a simulated epoch."""

    def __init__(self, **scenario):
        super().__init__()
        self.says, self._done = self.epochs, threading.Event()
        self._thread = threading.Thread(target=self._talk, args=[Scenario(**scenario)])
        self._thread.start()

    @staticmethod
    def epochs(step):
        return step.ubx

    def _talk(self, scenario):
        with contextlib.suppress(OSError):
            for step in simulate(scenario):
                self.send(self.says(step))
                if self._done.wait(scenario.interval_s):
                    return

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        super().__exit__()


def configuration(folder, inputs, more=""):
    tables = [f'[[receiver]]\nname = "{name}"\ninput = {json.dumps(url)}\n' for name, url in inputs.items()]
    (folder / "unslip.toml").write_text("".join(tables) + more)
    return folder / "unslip.toml"
