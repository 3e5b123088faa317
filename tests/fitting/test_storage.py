import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.fitting.saving.codec import decode, encode


def test_a_saved_fit_reloads_to_identical_numbers(denmark_fit, tmp_path):
    denmark_fit.save(tmp_path)
    loaded = jp.load(tmp_path)
    assert jax.tree.structure(loaded.model) == jax.tree.structure(denmark_fit.model)
    jax.tree.map(np.testing.assert_array_equal, loaded.solution, denmark_fit.solution)
    for kind, table in denmark_fit.data.tables().items():
        pd.testing.assert_frame_equal(loaded.data.tables()[kind], table, check_exact=True)
        pd.testing.assert_frame_equal(
            loaded.to_frame(kind), denmark_fit.to_frame(kind), check_exact=True
        )
    assert loaded.parameters.equals(denmark_fit.parameters)
    assert loaded.summary() == denmark_fit.summary()
    assert loaded.smoothing == denmark_fit.smoothing


def test_a_fit_can_be_first_read_inside_jit(denmark_fit):
    fresh = replace(denmark_fit)
    assert jax.jit(lambda share: share * fresh.latest.total)(1.0) == denmark_fit.latest.total
    np.testing.assert_array_equal(fresh.solution.total, denmark_fit.solution.total)


class Linear(jp.Law):
    slope: jax.Array = jp.positive()

    def __call__(self, age, time):
        return self.slope * age


def test_any_law_survives_the_round_trip_and_ones_own_must_be_named():
    model = jp.Model(
        mortality=jp.Crowding(Linear(0.01), 1e-6),
        births=jp.BirthSeries([1, 2], [2000, 2001]),
        migration=jp.migration.Counts([[1, -2]], [0, 5], year=[2000]),
        emigration=0.1,
    )
    arrays = {}
    stored = json.loads(json.dumps(encode(model, arrays, "model"), allow_nan=False))
    jax.tree.map(np.testing.assert_array_equal, decode(stored, arrays, [Linear]), model)
    with pytest.raises(jp.InputError, match=r"laws=\[Linear\]"):
        decode(stored, arrays)
    with pytest.raises(jp.InputError, match=r"Cannot save model\.mortality"):
        encode(replace(model, mortality=lambda age, time: age), {}, "model")


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("fit.json", lambda text: text[:500], "not valid JSON"),
        ("fit.json", lambda text: b"[]", "damaged"),
        ("fit.json", lambda text: b"\xff\xfe\xfd", "damaged"),
        ("fit.json", lambda text: text.replace(b'"time": 2000', b'"time": 2001'), "has changed"),
        ("fit.json", lambda text: text.replace(b'_version": 3', b'_version": 9'), "version 9"),
        ("fit.npz", lambda packed: packed[:-9], "fit.npz: the saved fit is damaged"),
    ],
)
def test_damage_is_named(denmark_fit, tmp_path, name, damage, message):
    denmark_fit.save(tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(jp.InputError, match=message):
        jp.load(tmp_path)
