"""A real Kubernetes control plane on loopback, and a stand-in for the kubelet that runs pods as processes."""

import base64
import contextlib
import json
import os
import re
import secrets
import subprocess
import tempfile
from pathlib import Path

from tests.support.daemon import accepts, free_port, wait_until
from tests.support.needs import program


class ControlPlane:
    """etcd, the API server and the controllers that make a StatefulSet's pods. There is no node."""

    def __init__(self, folder):
        self._folder, self._config = folder, folder / "kubeconfig"
        self._processes = contextlib.ExitStack()

    def __enter__(self):
        with self._processes:
            self._start()
            self._processes = self._processes.pop_all()
        return self

    def __exit__(self, *_):
        self._processes.close()

    def _start(self):
        folder, port, token = self._folder, free_port(), secrets.token_hex()
        store, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._spawn(
            "etcd",
            data_dir=folder / "etcd",
            listen_client_urls=store,
            advertise_client_urls=store,
            listen_peer_urls=peer,
        )
        key = folder / "accounts.key"
        subprocess.run([program("openssl"), "genrsa", "-out", key, "2048"], check=True)
        (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        self._spawn(
            "kube-apiserver",
            etcd_servers=store,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            secure_port=port,
            cert_dir=folder,
            token_auth_file=folder / "tokens.csv",
            service_account_issuer="unslip",
            service_account_key_file=key,
            service_account_signing_key_file=key,
            service_cluster_ip_range="10.0.0.0/24",
        )
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "apiserver.crt"}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self._config.touch(0o600)
        self._config.write_text(json.dumps(config))
        wait_until(lambda: accepts(port), "the API server to listen")
        wait_until(lambda: self.attempt("kubectl", "get", "namespace", "default").returncode == 0, "the API")
        self._spawn(
            "kube-controller-manager",
            kubeconfig=self._config,
            secure_port=0,
            leader_elect="false",
            controllers="statefulset,serviceaccount",
        )

    def _spawn(self, name, **settings):
        options = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
        with (self._folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen([program(name), *options], stdout=log, stderr=log)
        self._processes.enter_context(process)
        self._processes.callback(process.kill)

    def attempt(self, name, *arguments):
        """Run kubectl or helm, with none of the user's settings, so that they reach no other cluster."""
        env = {"PATH": os.environ["PATH"], "HOME": self._folder, "KUBECONFIG": self._config}
        return subprocess.run([program(name), *map(str, arguments)], env=env, capture_output=True, text=True)

    def run(self, name, *arguments):
        done = self.attempt(name, *arguments)
        assert done.returncode == 0, done.stderr
        assert "PodSecurity" not in done.stderr
        return done.stdout

    def get(self, *what):
        return json.loads(self.run("kubectl", "get", *what, "--output=json"))


class Pod:
    """Its volumes are folders under `root`, and so are the absolute paths in its commands."""

    def __init__(self, cluster, manifest, root):
        self._cluster, self.manifest, self._root = cluster, manifest, root
        [self.container] = manifest["spec"]["containers"]

    def mount(self, container):
        """Again and again, if you like: projected files are replaced as the kubelet does it."""
        volumes = {volume["name"]: volume for volume in self.manifest["spec"]["volumes"]}
        for mount in container["volumeMounts"]:
            folder = self.path(mount["mountPath"])
            folder.mkdir(parents=True, exist_ok=True)
            if projected := volumes[mount["name"]].get("projected"):
                _project(self._files(projected["sources"]), folder)

    def path(self, inside):
        return self._root / inside.lstrip("/")

    def environment(self, container):
        values = {}
        for variable in container.get("env", ()):
            if "value" in variable:
                values[variable["name"]] = self._rooted(variable["value"])
            else:
                field = variable["valueFrom"]["fieldRef"]["fieldPath"]
                label = re.fullmatch(r"metadata\.labels\['(.*)'\]", field)[1]
                values[variable["name"]] = self.manifest["metadata"]["labels"][label]
        return values

    def command(self, container):
        values = self.environment(container)
        words = [*container["command"], *container.get("args", ())]
        return [re.sub(r"\$\((\w+)\)", lambda name: values[name[1]], self._rooted(word)) for word in words]

    def _rooted(self, word):
        return f"{self._root}{word}" if word.startswith("/") else word

    def _files(self, sources):
        files = {}
        for source in sources:
            [(kind, reference)] = source.items()
            data = self._cluster.get(kind.lower(), reference["name"]).get("data", {})
            decode = base64.b64decode if kind == "secret" else str.encode
            files |= {name: decode(content) for name, content in data.items()}
        return files


def _project(files, folder):
    version = Path(tempfile.mkdtemp(prefix="..", dir=folder))
    for name, content in files.items():
        (version / name).write_bytes(content)
        if not (folder / name).is_symlink():
            (folder / name).symlink_to(f"..data/{name}")
    (folder / "..new").symlink_to(version.name)
    (folder / "..new").rename(folder / "..data")
