"""Work that waits for the compiler."""

import jax
import pytest

from jaxpop._runtime.background import compile_beside_others, while_compiling


def test_it_starts_with_the_compiler_and_not_before():
    with while_compiling(int, "7") as future:
        with pytest.raises(TimeoutError):
            future.result(0.05)
        compile_beside_others(jax.jit(lambda: 0).lower())
        assert future.result(30) == 7


def test_it_is_done_if_nothing_compiles_and_dropped_if_the_block_fails():
    done = []
    with while_compiling(done.append, "first"):
        pass
    with pytest.raises(KeyError), while_compiling(done.append, "second"):
        raise KeyError
    assert done == ["first"]
