"""Choose the back end that runs the shards."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager

from distsolve.decomposition.backend import Backend
from distsolve.model.settings import Settings


def ray_is_running() -> bool:
    """Whether the caller has started or joined Ray. Does not import it."""
    ray = sys.modules.get("ray")
    return ray is not None and ray.is_initialized()


def inside_ray_job() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def uses_ray(settings: Settings) -> bool:
    if settings.backend != "auto":
        return settings.backend == "ray"
    # On one machine threads are faster at every size: they share memory and need no start-up.
    return settings.address is not None or inside_ray_job() or ray_is_running()


@contextmanager
def open_backend(settings: Settings) -> Iterator[Backend]:
    """A back end whose workers are ready. Whatever was started for it ends with the block."""
    if uses_ray(settings):
        from distsolve.backends.connection import ray_backend

        with ray_backend(settings) as backend:
            yield backend
    else:
        from distsolve.backends.threads import ThreadBackend

        with closing(ThreadBackend(settings.workers)) as threads:
            yield threads
