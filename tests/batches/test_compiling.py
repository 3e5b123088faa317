"""What jaxpop chooses for XLA, which must hold on every release of JAX that it allows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp
from jaxpop._runtime import batching
from jaxpop._runtime import compiler as compiling
from jaxpop._runtime.batching import count_of, in_chunks
from jaxpop._runtime.compiler import FAST_RUN, QUICK_COMPILE, RUN_ONCE, accepted, jit_with_options

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="these are for a CPU")

MODEL = jp.Model(mortality=jp.mortality.Gompertz(5e-5, 0.09), births=60_000)


@pytest.fixture
def no_flags(monkeypatch):
    """A user's settings: the other tests set flags of their own, which would win."""
    jax.devices()
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    accepted.cache_clear()
    yield
    accepted.cache_clear()


@pytest.mark.parametrize(("sexes", "years", "width"), [(1, 50, 256), (1, 5, 256), (2, 50, 128)])
def test_a_chunk_is_as_wide_as_the_solvers_state_allows(monkeypatch, sexes, years, width):
    """32,768 numbers hold 324 states of 101 ages, however many years are saved."""
    widths = []

    def run_here(task, arrays, chunks, like, settings):
        widths.append(count_of(like))
        raise InterruptedError

    monkeypatch.setattr(batching, "_run_here", run_here)
    start = jp.Population(np.full((sexes, 101), 50_000), time=2025)
    vary = {"mortality.slope": np.full(5000, 0.09)}
    with pytest.raises(InterruptedError):
        jp.ensemble(lambda model: jp.solve(model, start, 2025 + years).total, MODEL, vary)
    assert widths == [width]


def test_a_users_own_scan_is_sized_by_its_state_and_not_by_what_it_saves():
    def member(rate):
        return jax.lax.scan(lambda x, _: (rate * x, x), jnp.ones(500), length=40)[1].sum()

    assert count_of(next(in_chunks(member, np.ones(1000)))) == 64


def test_a_refused_option_costs_only_itself(no_flags):
    unknown = ("xla_cpu_no_such_setting", True)
    assert accepted((unknown,)) == {}
    assert accepted((unknown, *FAST_RUN)) == dict(FAST_RUN)


@pytest.mark.parametrize("settings", [FAST_RUN, QUICK_COMPILE, RUN_ONCE])
def test_xla_takes_every_option_but_one_that_it_has_retired(no_flags, settings):
    refused = dict(settings).items() - accepted(settings).items()
    retired = {("xla_cpu_use_fusion_emitters", False)} if jax.__version_info__ >= (0, 11) else set()
    assert refused <= retired, "XLA has changed its options; tune them again"


def test_a_setting_in_xla_flags_is_left_to_the_user(no_flags, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_prefer_vector_width=128")
    assert set(accepted(FAST_RUN)) == {"xla_cpu_experimental_ynn_fusion_type"}


def test_the_options_reach_xla_outside_any_transformation(monkeypatch):
    monkeypatch.setattr(compiling, "accepted", dict)
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_setting"):
        jit_with_options(jnp.sin, (("xla_cpu_no_such_setting", True),))(jnp.ones(()))


def cube(x):
    return x**3


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda f: f, 8),
        (jax.jit, 8),
        (jax.grad, 12),
        (jax.hessian, 12),
        (lambda f: jax.jit(jax.grad(f)), 12),
        (lambda f: lambda x: jax.vmap(f)(x[None])[0], 8),
        (lambda f: lambda x: jax.lax.map(f, x[None])[0], 8),
        (lambda f: jax.jit(lambda x: x * f(jnp.array(1.0))), 2),
        (lambda _: jax.grad(lambda x: jit_with_options(lambda: x**3)()), 12),
    ],
)
def test_options_never_fail_inside_a_users_transformation(call, expected):
    assert accepted(QUICK_COMPILE)
    assert call(jit_with_options(cube))(jnp.array(2.0)) == expected


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_an_ensemble_of_given_values_runs_inside_a_users_transformation(transform):
    def scaled(x):
        runs = jp.ensemble(lambda one: one["a"] ** 2, {"a": np.ones(())}, {"a": np.arange(4.0)})
        return x * runs.mean

    assert transform(scaled)(1.0) == 3.5
