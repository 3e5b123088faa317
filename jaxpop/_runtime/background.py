"""Work beside other work, so that Python and XLA's compiler can each have a core.

Only one thread runs Python at a time. So work that is done beside tracing delays the compiler, and
work that is done beside the compiler is free.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any

_waiting: set[Event] = set()


@contextmanager
def meanwhile(function: Callable[..., Any], *arguments: Any) -> Iterator[Future[Any]]:
    """Run `function` beside the block."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(function, *arguments)


@contextmanager
def while_compiling(function: Callable[..., Any], *arguments: Any) -> Iterator[Future[Any]]:
    """As `meanwhile`, from when the block compiles a large program, or else from its end.

    So the block itself must not wait for the result.
    """
    _waiting.add(ready := Event())
    with meanwhile(lambda: ready.wait() and function(*arguments)) as future:
        try:
            yield future
        except BaseException:
            function = _nothing
            raise
        finally:
            _waiting.discard(ready)
            ready.set()


def compile_beside_others(lowered: Any) -> Any:
    for ready in _waiting.copy():
        ready.set()
    return lowered.compile()


def _nothing(*_: Any) -> None:
    """What is left to do once the block has failed."""
