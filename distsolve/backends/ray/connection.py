"""Reach a Ray cluster: the caller's, one at an address, or one of our own. Leave all as it was found."""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest.mock import patch
from urllib.parse import urlsplit

from distsolve.backends.ray.bundle import copy_package
from distsolve.backends.ray.local import LocalCluster, local_auth_mode
from distsolve.backends.ray.presence import inside_ray_job, ray_is_running
from distsolve.backends.ray.releases import require_ray
from distsolve.model.errors import InputError, RunError
from distsolve.model.settings import Settings

if TYPE_CHECKING:
    from distsolve.backends.ray.actors import RayBackend

_CONNECT_SECONDS = 10
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
# Those that Ray takes over. The last is Windows's.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def ray_backend(settings: Settings, load_kernels: Callable[[], None]) -> Iterator["RayBackend"]:
    with connected(settings.address, settings.workers):
        from distsolve.backends.ray.actors import RayBackend

        with closing(RayBackend(settings.workers, load_kernels)) as backend:
            yield backend


@contextmanager
def connected(address: str | None = None, cpus: int | None = None) -> Iterator[None]:
    """Be connected to Ray for the block. With no address and no Ray, start one that has `cpus`."""
    if ray_is_running():
        _check_same_cluster(address)
        yield
        return
    require_ray()
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        if address == "local":
            stack.callback(_forget_token)  # last, when no thread of Ray's can still ask for it
            cluster = stack.enter_context(LocalCluster())
            with _process_kept():
                import ray  # noqa: F401  (while the cluster's process does the same)
            cluster.add_node(cpus or _usable_cpus())
            with _signal_held():  # a half-made connection cannot be closed, and hangs once its cluster ends
                stack.enter_context(joined(cluster.address, cluster.token, ship_package=False))
        else:
            stack.enter_context(joined(address, ship_package=not inside_ray_job()))
        yield


@contextmanager
def joined(address: str, token: str | None = None, ship_package: bool = True) -> Iterator[None]:
    """Join the cluster at an address. Its nodes need only distsolve's dependencies if the package ships."""
    host = None if address == "auto" else _reach(address)
    with _process_kept():
        import ray
    # Ray reports a dead worker on standard output, which is for results. The back end reports it better.
    with patch("ray._private.worker._worker_logs_enabled", False, create=True):
        try:
            _connect(address, token, ship_package, loopback=host in _LOOPBACK)
            yield
        finally:
            with _process_kept():
                ray.shutdown()


def _connect(address: str, token: str | None, ship_package: bool, loopback: bool) -> None:
    import ray

    # Ray reads these from the environment on import, which the caller may have done long ago.
    constants: dict[str, Any] = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
    if loopback:
        constants["ENABLE_RAY_CLUSTER"] = False  # or it looks up its outward address, and connects to that
    with (
        _process_kept(),
        patch.multiple("ray._private.ray_constants", create=True, **constants),
        tempfile.TemporaryDirectory() as folder,
    ):
        if token is not None:
            os.environ.update(RAY_AUTH_TOKEN=token, RAY_AUTH_MODE=local_auth_mode())
            _forget_token()
        elif _has_token_but_no_mode():
            os.environ["RAY_AUTH_MODE"] = "token"
            _forget_token()
        try:
            ray.init(
                address,
                runtime_env={"py_modules": [str(copy_package(Path(folder)))]} if ship_package else None,
                log_to_driver=False,
                logging_level=logging.ERROR,
            )
        except Exception as error:
            raise RunError(f"could not join the Ray cluster at {address}: {_explain(error)}") from error


def _has_token_but_no_mode() -> bool:
    """Before 2.61, Ray would then leave the token unused. A job has its cluster's settings already."""
    has_token = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    return bool(has_token) and "RAY_AUTH_MODE" not in os.environ and not inside_ray_job()


def log_folder() -> Path:
    """The logs of this node, which are the only files that a cluster serves over HTTP."""
    from ray._private.worker import global_worker

    return Path(global_worker.node.get_logs_dir_path())


def _reach(address: str) -> str:
    """The host, once it is known to answer: Ray itself would retry a wrong address for minutes."""
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"{address} is a dashboard, which takes jobs: use `distsolve submit`, "
            "or give the head's own address, such as HEAD:6379"
        )
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"the address should be HOST:PORT or auto, not {address!r}")
    try:
        with socket.create_connection((host, port), _CONNECT_SECONDS) as peer:
            encrypted = os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")
            is_head = encrypted or _speaks_grpc(peer)
    except OSError as error:
        raise RunError(f"cannot reach a Ray cluster at {address}: {error.strerror or error}") from None
    if not is_head:
        raise RunError(
            f"{address} answers, but not as a Ray head (port 6379 by default). "
            "If it is a dashboard, use `distsolve submit`"
        )
    return host


def _speaks_grpc(peer: socket.socket) -> bool:
    """An HTTP/2 server answers the client's preface with a SETTINGS frame, whose fourth byte is 4."""
    peer.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
    with peer.makefile("rb") as answer:
        return answer.read(4)[3:] == b"\x04"


def _explain(error: Exception) -> str:
    remedy = "Put the cluster's token in RAY_AUTH_TOKEN, or set RAY_AUTH_MODE=disabled if it has none"
    if type(error).__name__ == "AuthenticationError":
        return f"authentication failed. {remedy}"
    if str(error).startswith("Failed to connect"):  # all that an older Ray says of a refused token
        return f"the head is not ready, or authentication failed. {remedy}"
    return str(error)


def _check_same_cluster(address: str | None) -> None:
    if address in (None, "auto", "local") or "://" in address:
        return
    current = sys.modules["ray"].get_runtime_context().gcs_address
    (host, _, port), (current_host, _, current_port) = address.rpartition(":"), current.rpartition(":")
    try:
        same_host = host in _LOOPBACK or socket.gethostbyname(host) == socket.gethostbyname(current_host)
    except OSError:
        same_host = host == current_host
    if not same_host or port != current_port:
        raise InputError(
            f"this process is already connected to Ray at {current}, so it cannot use {address}: "
            "leave the address out, or call ray.shutdown() first"
        )


@contextmanager
def _process_kept() -> Iterator[None]:
    """Undo what importing, starting or stopping Ray does to the environment and the handlers."""
    environment, excepthook = dict(os.environ), sys.excepthook
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        yield
    finally:
        sys.excepthook = excepthook
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)


@contextmanager
def _signal_held() -> Iterator[None]:
    """A first signal takes effect after the block, and a second at once."""
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if on_main}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    held: list[int] = []

    def hold(number: int, _: object) -> None:
        held.append(number)
        if len(held) > 1:
            raise KeyboardInterrupt

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])


def _forget_token() -> None:
    """Ray keeps the first token and authentication mode that it reads, for the life of the process."""
    raylet: Any = sys.modules.get("ray._raylet")
    with suppress(AttributeError):  # Ray is not imported, or lacks these and so was never started
        raylet.Config.initialize("")
        raylet.AuthenticationTokenLoader.instance().reset_cache()


def _usable_cpus() -> int:
    from ray._private.utils import get_num_cpus  # respects a container's limit

    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else sys.maxsize
    return max(1, min(affinity, int(get_num_cpus(override_docker_cpu_warning=True))))
