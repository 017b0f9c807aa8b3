"""Joins a Ray cluster, or starts one that only this user on this machine can reach."""

import contextlib
import importlib.util
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from typing import Any
from unittest import mock

from afp_jax.errors import ClusterError, MissingExtraError
from afp_jax.machine import hardware

LOCAL = "local"
# Ray reads these as it is imported. The first is its one way to bind every service to loopback, on any system.
PRIVATE = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0", "RAY_AUTH_MODE": "token"}
STORE_BYTES = 256 << 20  # Only fingerprints pass through the object store, for which Ray would take 30 % of the memory.


@contextlib.contextmanager
def joined(address: str, verbose: bool = False) -> Iterator[None]:
    """Stays connected to `address`, which is HOST:PORT, "auto" or "local". Call it before Ray is imported."""
    if not importlib.util.find_spec("ray"):
        raise MissingExtraError("--ray needs the extra afp-jax[ray]; in a clone, run `pip install '.[ray]'`")
    with contextlib.ExitStack() as stack:
        if address == LOCAL:
            options = stack.enter_context(embedded())
        else:
            options = {}
            _require_listening(address)
        import ray

        logging.getLogger("ray").setLevel(logging.INFO if verbose else logging.CRITICAL)

        # Ray would print its notices, as of a worker's death, on standard output among the results.
        stack.enter_context(mock.patch("ray._private.worker.print_to_stdstream", _log_notice))
        try:
            ray.init(address, configure_logging=False, log_to_driver=verbose, **options)
        except Exception as error:  # Ray has no one error type for a cluster that it cannot join.
            raise ClusterError(f"--ray={address}: cannot be joined ({hardware.first_line(error)})") from error
        stack.callback(ray.shutdown)
        yield


@contextlib.contextmanager
def embedded() -> Iterator[dict[str, Any]]:
    """Gives the options of a cluster on loopback with a token of its own, which reports nothing and probes nothing."""
    with mock.patch.dict(os.environ, PRIVATE, RAY_AUTH_TOKEN=secrets.token_hex(32)):
        from ray._private.node import Node

        # Even with no dashboard and no reports, Ray starts the dashboard's process, which probes for cloud metadata.
        # No setting stops that. The folder is not under TMPDIR, which may be too long for the path of a socket.
        with (
            mock.patch.object(Node, "start_api_server"),
            tempfile.TemporaryDirectory(prefix="afp-", dir=_short_folder(), ignore_cleanup_errors=True) as scratch,
        ):
            yield {"include_dashboard": False, "object_store_memory": STORE_BYTES, "_temp_dir": scratch}


def _log_notice(notice: dict[str, Any], ignore_prefix: bool) -> None:
    for line in notice["lines"]:
        logging.getLogger().info("Ray: %s", line)  # Only --verbose shows this.


def _short_folder() -> str | None:
    return "/tmp" if os.access("/tmp", os.W_OK) else None


def _require_listening(address: str) -> None:
    """Ray would try a wrong address for many minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not (host and port.isascii() and port.isdigit() and int(port) < 1 << 16):
        raise ClusterError(f"--ray={address}: must be local, auto, or HOST:PORT of the cluster's head")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ClusterError(f"--ray={address}: no cluster answers there ({cause})") from error
