"""Traced programs that are kept on disk."""

import equinox as eqx
import numpy as np
import pytest

import jaxpop as jp
from jaxpop._runtime import kept
from jaxpop.rates import law


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Evaluate a law as a new process would. Also gives whether it had to be traced."""
    monkeypatch.setattr(kept, "_folder", tmp_path)
    calls, call = [], law.call
    monkeypatch.setattr(law, "call", lambda *given: calls.append(1) or call(*given))

    def run(rate, sexes=("female",), ages=3):
        calls.clear()
        work = eqx.filter_jit(lambda *given: kept.kept(law.evaluate, *given))
        return np.asarray(work(rate, sexes, np.arange(float(ages)), np.array(0.0))), bool(calls)

    return run


def test_a_program_serves_new_values_but_not_new_shapes_or_constants(run, tmp_path):
    assert run(jp.mortality.Gompertz(0.5, 0.2))[1]
    values, traced = run(jp.mortality.Gompertz(0.01, 0.1))
    np.testing.assert_allclose(values, [0.01 * np.exp(0.1 * np.arange(3))])
    assert not traced
    assert run(jp.mortality.Gompertz(0.01, 0.1), ages=4)[1]
    assert run(jp.mortality.Gompertz(0.01, 0.1), ("female", "male"))[0].shape == (2, 3)
    assert run(jp.Table([1.0, 2.0], [0, 1]))[0].tolist() == [[1, 2, 2]]
    assert run(jp.Table([1.0, 2.0], [0, 2]))[0].tolist() == [[1, 1, 2]]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert run(jp.mortality.Gompertz(0.01, 0.1))[1]


class Own(jp.Law):
    def __call__(self, age, time):
        return age


def test_a_users_own_code_is_never_kept(run, tmp_path):
    assert [run(rate)[1] for rate in (Own(), Own(), lambda age, time: age)] == [True] * 3
    assert not any(tmp_path.iterdir())
