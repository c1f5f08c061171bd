"""Choose the back end that runs the shards."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from distsolve.backends.ray.presence import inside_ray_job, ray_is_running
from distsolve.methods.shards import Backend
from distsolve.methods.stages import announce
from distsolve.model.settings import Settings


def uses_ray(settings: Settings) -> bool:
    if settings.backend != "auto":
        return settings.backend == "ray"
    # On one machine threads are faster at every size: they share memory and need no start-up.
    return settings.address is not None or inside_ray_job() or ray_is_running()


@contextmanager
def open_backend(settings: Settings, load_kernels: Callable[[], None]) -> Iterator[Backend]:
    """A back end whose processes have each called `load_kernels`. Whatever it started ends with the block."""
    if uses_ray(settings):
        from distsolve.backends.ray.connection import ray_backend

        announce("starting the workers (a new node compiles the solver first)")
        with ray_backend(settings, load_kernels) as backend:
            yield backend
    else:
        from distsolve.backends.threads import ThreadBackend

        load_kernels()
        with closing(ThreadBackend(settings.workers)) as threads:
            yield threads
