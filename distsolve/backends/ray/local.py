"""A Ray cluster on this machine that listens on loopback only and contacts no outside address."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from distsolve.backends.ray.releases import require_supported_ray
from distsolve.model.errors import RunError

_QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this makes the node's address 127.0.0.1
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "unused:",  # Ray sends one report even when they are disabled
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_OTHER_CLUSTERS = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_AUTH_TOKEN_PATH")
_LONGEST_TEMP_PATH = 20  # Ray's sockets lie deep below it, and a socket's path is limited to 103 bytes
_SHORT_TEMP_FOLDERS = ("/tmp", "/var/tmp")


def local_auth_mode() -> str:
    """A token unless the user has turned that off. Before 2.61, Ray's own default is none."""
    return "disabled" if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled" else "token"


def _make_scratch() -> Path:
    temp = tempfile.gettempdir()
    if sys.platform == "win32":  # where Ray's sockets are not files
        return Path(tempfile.mkdtemp(prefix="ray-", dir=temp))
    for folder in (temp, *_SHORT_TEMP_FOLDERS):
        if len(os.fsencode(folder)) <= _LONGEST_TEMP_PATH:
            with suppress(OSError):
                return Path(tempfile.mkdtemp(prefix="ray-", dir=folder))
    raise RunError(
        "could not start Ray on this machine: set TMPDIR to a folder that can be written, "
        f"with a path of at most {_LONGEST_TEMP_PATH} characters"
    )


def _apart_from_the_terminal() -> dict[str, Any]:
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class LocalCluster:
    """Nodes owned by a child process in a session of its own.

    So Ctrl-C at the terminal does not reach them, their settings never enter this process's environment,
    and they end when this process does, however it ends. The first node added is the head.
    """

    def __init__(self, environment: Mapping[str, str] = {}) -> None:
        require_supported_ray()
        self.token = secrets.token_hex(32)
        self.address = self.dashboard = ""
        self._scratch = _make_scratch()
        inherited = {name: value for name, value in os.environ.items() if name not in _OTHER_CLUSTERS}
        no_proxy = f"127.0.0.1,localhost,{os.environ.get('no_proxy', os.environ.get('NO_PROXY', ''))}"
        own = {
            "RAY_TMPDIR": str(self._scratch),
            "RAY_AUTH_MODE": local_auth_mode(),
            "RAY_AUTH_TOKEN": self.token,
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
            "no_proxy": no_proxy.rstrip(","),
        }
        with open(self._scratch / "log", "w") as log:
            self._owner = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("nodes.py"), self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=inherited | _QUIET | own | dict(environment),
                **_apart_from_the_terminal(),
            )

    def add_node(self, cpus: int, dashboard_port: int | None = None) -> str:
        """Start a node and return its id. A head with a `dashboard_port` takes jobs; 0 is any free port."""
        answer = self._send(
            num_cpus=cpus,
            include_dashboard=dashboard_port is not None,
            dashboard_port=dashboard_port,
            dashboard_agent_listen_port=0,
            no_monitor=True,  # the autoscaler's
            include_log_monitor=dashboard_port is not None,
            object_store_memory=512 * 2**20,  # only a ceiling; messages beyond it spill to disk
        )
        self.address = answer["address"]
        self.dashboard = f"http://{answer['dashboard']}" if answer["dashboard"] else ""
        return answer["node"]

    def remove_node(self, node: str, graceful: bool = False) -> None:
        self._send(remove=node, graceful=graceful)

    def _send(self, **command: Any) -> dict[str, str]:
        assert self._owner.stdin and self._owner.stdout
        with suppress(BrokenPipeError):
            print(json.dumps(command), file=self._owner.stdin, flush=True)
        if answer := self._owner.stdout.readline():
            return json.loads(answer)
        log = (self._scratch / "log").read_text(errors="replace").strip()
        raise RunError(f"could not start Ray on this machine: {log[-1500:]}")

    def close(self) -> None:
        assert self._owner.stdin and self._owner.stdout
        if not self.address and hasattr(os, "killpg"):  # it reads no command until the head has started
            with suppress(ProcessLookupError, PermissionError):  # macOS raises the second for a zombie
                os.killpg(self._owner.pid, signal.SIGKILL)
        with suppress(BrokenPipeError), self._owner.stdin as commands:
            commands.write("{}\n")  # closing is not enough if a forked process has the pipe too
        self._owner.wait()
        self._owner.stdout.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
