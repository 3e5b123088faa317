"""One function over many members: the engine under ensembles, refits, places and forecasts.

Members run in chunks, each one `vmap` that is small enough to stay in cache. Chunks are dealt
to the processes of `jax.distributed`, and within a process to its devices and cores. The width
of a chunk does not depend on how many of those there are, so neither do the results.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, lru_cache, partial, wraps
from itertools import islice
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.extend.core import jaxprs_in_params, primitives

from jaxpop._runtime.background import compile_beside_others
from jaxpop._runtime.compiler import FAST_RUN, ONE_CORE, Settings, accepted
from jaxpop._runtime.kept import kept
from jaxpop._runtime.memory import release_memory

# The most numbers that a chunk has in one array: the state of its loop, and any other.
_IN_CACHE, _IN_MEMORY = 2**15, 2**21
_ACCELERATOR_MEMORY = 2**26
_FEWEST_CHUNKS = 4
_LARGE_BYTES = 5e8
_WORKER = "jaxpop-worker"


def in_chunks(
    function: Callable[..., Any],
    members: Any,
    *shared: Any,
    width: int | None = None,
    settings: Settings = FAST_RUN,
) -> Iterator[Any]:
    """`function(member, *shared)` for each member in order, as NumPy arrays, a chunk at a time.

    As under `jit`, `function` compiles once for each set of shapes, so define it once and pass
    data in `shared`. Under `jax.distributed`, every process makes the same call and receives
    every result.

    Args:
        members: a pytree of arrays whose first axes run over the members.
        width: the members in a chunk on a CPU; by default as many as stay in cache. Use 1 for
            members that stop after different numbers of steps, as `vmap` waits for the slowest.
        settings: for the compiler.
    """
    count = count_of(members)
    members = jax.tree.map(np.asarray, members)
    task, arrays = _Task.of(function, shared)
    if width is None or jax.default_backend() != "cpu":
        width = _width(task, arrays, members, count)

    def chunk(first: int) -> Any:
        # The last member fills up the last chunk, so that every chunk has one shape.
        rows = np.minimum(np.arange(first, first + width), count - 1)
        return jax.tree.map(lambda values: values[rows], members)

    firsts = range(0, count, width)
    mine = map(chunk, (firsts.step * turn for turn in _turns(len(firsts))))
    results = _from_all_processes(_run_here(task, arrays, mine, chunk(0), settings))
    for first, result in zip(firsts, results, strict=False):
        yield jax.tree.map(lambda values, left=count - first: values[:left], result)


def dealt(function: Callable[[Any], Any], members: Sequence[Any]) -> Iterator[Any]:
    """As `in_chunks`, one at a time, for a function that runs in Python and returns arrays."""
    mine = (members[min(turn, len(members) - 1)] for turn in _turns(len(members)))
    return islice(_from_all_processes(in_threads(function, mine)), len(members))


def compiled(
    function: Callable[..., Any], like: Any, *shared: Any, settings: Settings = FAST_RUN
) -> Callable[[Any], Any]:
    """`function(member, *shared)` for members shaped as `like`, in NumPy, with little overhead."""
    task, arrays = _Task.of(function, shared)
    arrays = jax.device_put(arrays)
    program = compile_beside_others(_jitted(_call, settings).lower(task, arrays, like))
    return lambda member: jax.tree.map(np.asarray, program(arrays, member))


def in_threads(
    function: Callable[[Any], Any], members: Iterable[Any], threads: int | None = None
) -> Iterator[Any]:
    """`map` on every core, keeping only a few results ahead of the caller.

    Even one core gets a thread, which is outside any trace that the caller is in. Within one of
    its own threads it is a plain `map`, since the cores are already taken.
    """
    threads = threads or cores()
    if is_worker():
        yield from map(function, members)
        return
    pool = ThreadPoolExecutor(threads, _WORKER)
    try:
        started = (pool.submit(copy_context().run, function, member) for member in members)
        ahead = deque(islice(started, 2 * threads))
        while ahead:
            yield ahead.popleft().result()
            ahead.extend(islice(started, 1))
    finally:
        pool.shutdown(cancel_futures=True)


def is_worker() -> bool:
    return threading.current_thread().name.startswith(_WORKER)


def _turns(count: int) -> range:
    """This process's share of `count` things. All have as many, so some are past the end."""
    processes = jax.process_count()
    return range(jax.process_index(), math.ceil(count / processes) * processes, processes)


def count_of(members: Any) -> int:
    counts = {len(values) for values in jax.tree.leaves(members)}
    if len(counts) != 1 or 0 in counts:
        raise ValueError(f"Members need one length above zero; got {sorted(counts)}.")
    return counts.pop()


def stack(chunks: Iterable[Any], count: int) -> Any:
    """Chunks joined into arrays of `count` members, without ever holding them twice."""
    whole, first = None, 0
    for chunk in chunks:
        if whole is None:
            whole = jax.tree.map(lambda part: np.empty((count, *part.shape[1:]), part.dtype), chunk)
        last = first + count_of(chunk)
        for values, part in zip(jax.tree.leaves(whole), jax.tree.leaves(chunk), strict=True):
            values[first:last] = part
        first = last
    return whole


def unstack(chunk: Any) -> Iterator[Any]:
    arrays, structure = jax.tree.flatten(chunk)
    return map(structure.unflatten, zip(*arrays, strict=True))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Task(NamedTuple):
    """A function and its shared arguments with the arrays taken out: what `jit` compiles for."""

    structure: Any
    constants: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[..., Any], shared: Any) -> "tuple[_Task, list[Any]]":
        leaves, structure = jax.tree.flatten((function, shared))
        arrays, constants = eqx.partition(leaves, eqx.is_array)
        return cls(structure, tuple(constants)), arrays


def _call(task: _Task, arrays: list[Any], member: Any) -> Any:
    function, shared = task.structure.unflatten(eqx.combine(arrays, list(task.constants)))
    return function(member, *shared)


_one = jax.jit(_call, static_argnums=0)


def _chunk(task: _Task, arrays: list[Any], chunk: Any) -> Any:
    if count_of(chunk) > 1:
        return jax.vmap(partial(_one, task, arrays))(chunk)
    # Under `vmap` both sides of every branch would run.
    result = _one(task, arrays, jax.tree.map(lambda values: values[0], chunk))
    return jax.tree.map(lambda values: values[None], result)


@cache
def _jitted(function: Callable[..., Any], settings: Settings) -> Any:
    @wraps(function)
    def traced(task: _Task, arrays: list[Any], member: Any) -> Any:
        return kept(function, task, arrays, member)

    return jax.jit(traced, static_argnums=0, compiler_options=accepted(settings + ONE_CORE))


def _width(task: _Task, arrays: list[Any], members: Any, count: int) -> int:
    """The members in a chunk: a power of two, so that most counts share compiled code."""
    member = jax.tree.map(lambda values: values[0], members)
    room = _room(_one.trace(task, arrays, member).jaxpr.jaxpr)
    return 2 ** int(math.log2(max(min(room, count / _FEWEST_CHUNKS), 1)))


@lru_cache(maxsize=16)
def _room(program: Any) -> float:
    if jax.default_backend() != "cpu":
        return _ACCELERATOR_MEMORY / _largest_array(program)
    return min(_IN_CACHE / _largest_state(program), _IN_MEMORY / _largest_array(program))


def _largest_array(program: Any) -> int:
    sizes = [math.prod(shape) for one in _equations(program) for shape in _shapes(one.outvars)]
    return max([1, *sizes])


def _largest_state(program: Any) -> int:
    """The most numbers that a `scan` hands from one step to the next.

    The state leaves the loop in the shape in which it leaves a step, while what is saved gains an
    axis. That follows from what `scan` means, not from how a release of JAX records it.
    """
    sizes = [
        math.prod(shape)
        for scan in _equations(program)
        if scan.primitive is primitives.scan_p
        for step in jaxprs_in_params(scan.params)
        for shape in _shapes(scan.outvars) & _shapes(step.outvars)
    ]
    return max([1, *sizes])


def _equations(program: Any) -> Iterator[Any]:
    for equation in program.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _shapes(values: Iterable[Any]) -> set[tuple[int, ...]]:
    return {getattr(value.aval, "shape", ()) for value in values}


def _run_here(
    task: _Task, arrays: list[Any], chunks: Iterator[Any], like: Any, settings: Settings
) -> Iterator[Any]:
    """Run chunks on this process's devices, in order, keeping only a few ahead of the caller.

    XLA does not divide one small chunk among cores, but it runs calls from several threads at
    once. That uses every core without touching the device count, which is the user's to set.
    """
    devices = jax.local_devices()
    programs = []
    for device in devices:
        there = jax.device_put((arrays, like), device)
        program = compile_beside_others(_jitted(_chunk, settings).lower(task, *there))
        programs.append(partial(program, there[0]))
    if sum(8 * x.size for x in arrays if x is not None) > _LARGE_BYTES:
        release_memory()  # The compiler leaves hundreds of megabytes in small gaps.
    threads = max(len(devices), cores() if devices[0].platform == "cpu" else 1)

    def run(numbered: tuple[int, Any]) -> Any:
        return jax.tree.map(np.asarray, programs[numbered[0] % len(programs)](numbered[1]))

    return in_threads(run, enumerate(chunks), threads)


def _from_all_processes(results: Iterator[Any]) -> Iterator[Any]:
    """After each of this process's chunks, the chunk of every process, in order of rank."""
    if jax.process_count() == 1:
        yield from results
        return
    for result in results:
        gathered = process_allgather(result)
        for rank in range(jax.process_count()):
            yield jax.tree.map(lambda values, rank=rank: values[rank], gathered)
