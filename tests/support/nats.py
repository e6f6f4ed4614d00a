"""A real cluster of three NATS servers that speak MQTT, on loopback."""

import json
import subprocess
import time
import urllib.request

from tests.support.daemon import accepts, free_port, wait_until
from tests.support.needs import program

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class NatsCluster:
    def __init__(self, folder):
        self.ports, routes, self._monitors = ([free_port() for _ in range(3)] for _ in range(3))
        self.urls = [f"mqtt://127.0.0.1:{port}" for port in self.ports]
        self._processes = []
        for node in range(3):
            settings = {
                "server_name": f"node{node}",
                "listen": "127.0.0.1:-1",
                "http": f"127.0.0.1:{self._monitors[node]}",
                "jetstream": {"store_dir": str(folder / f"node{node}")},
                "mqtt": {"listen": f"127.0.0.1:{self.ports[node]}", "stream_replicas": 3},
                "cluster": {
                    "name": "brokers",
                    "listen": f"127.0.0.1:{routes[node]}",
                    "routes": [f"nats://127.0.0.1:{port}" for port in routes if port != routes[node]],
                },
            }
            (path := folder / f"node{node}.conf").write_text(json.dumps(settings, indent=1))
            command = [program("nats-server"), "--config", path, "--log", folder / f"node{node}.log"]
            self._processes.append(subprocess.Popen(command))

    def leaders(self):
        """The node that leads each of the cluster's streams, such as that of its sessions."""
        with _direct.open(f"http://127.0.0.1:{self._monitors[0]}/jsz?streams=true") as response:
            state = json.load(response)
        groups = {"the cluster": state.get("meta_cluster", {})}
        for account in state.get("account_details", ()):
            groups |= {stream["name"]: stream["cluster"] for stream in account.get("stream_detail", ())}
        return {name: int(group["leader"][-1]) for name, group in groups.items() if group.get("leader")}

    def wait_for_service(self, node):
        """The seconds until this node has taken a new client and its message."""
        place, began_s = ["-h", "127.0.0.1", "-p", str(self.ports[node])], time.monotonic()
        ask = ["timeout", "1.5", program("mosquitto_pub"), *place, "-t", "probe", "-q", "1", "-n"]
        wait_until(lambda: subprocess.run(ask, capture_output=True).returncode == 0, "MQTT")
        return time.monotonic() - began_s

    def kill(self, node):
        self._processes[node].kill()
        self._processes[node].wait()

    def __enter__(self):
        try:
            wait_until(lambda: all(map(accepts, self.ports + self._monitors)), "the nodes to listen")
            wait_until(self.leaders, "the nodes to elect a leader")
            for node in range(3):  # it takes its first client only once the streams are in place
                self.wait_for_service(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in range(3):
            self.kill(node)
