"""Load a method's kernels. The first time that means compiling them, which a signal or a limit can end."""

from collections.abc import Callable, Iterable
from time import perf_counter

from numba.core import event

from distsolve.methods.interrupts import catching_ctrl_c
from distsolve.methods.stages import announce
from distsolve.methods.stopping import GRACE_SECONDS
from distsolve.model.errors import RunError
from distsolve.numerics.background import unless_halted

_loaded: set[Callable[[], None]] = set()


class _Compiler(event.Listener):
    """Notices that numba has begun to compile, rather than load from its cache."""

    began = False

    def on_start(self, _: event.Event) -> None:
        self.began = True

    def on_end(self, _: event.Event) -> None:
        pass


def load_kernels(warm_ups: Iterable[Callable[[], None]], time_limit: float | None) -> None:
    """Call each warm-up, once in a process."""
    if not (wanted := [warm_up for warm_up in warm_ups if warm_up not in _loaded]):
        return
    began, compiler, announced = perf_counter(), _Compiler(), False

    def load() -> bool:
        with event.install_listener("numba:compile", compiler):
            for warm_up in wanted:
                warm_up()
                _loaded.add(warm_up)
        return True

    def out_of_time() -> bool:
        nonlocal announced
        if compiler.began and not announced:
            announced = True
            announce("compiling the solver (on the first run only)")
        if announced and interrupt.asked:
            raise KeyboardInterrupt
        return announced and time_limit is not None and perf_counter() - began > time_limit + GRACE_SECONDS

    with catching_ctrl_c() as interrupt:
        loaded = unless_halted(load, out_of_time)
    if not loaded:
        raise RunError(
            f"the time limit of {time_limit:g} s passed while the solver was being compiled, so there is no "
            "plan. Compiling takes about a minute and is kept: run once with a longer limit, or none"
        )
