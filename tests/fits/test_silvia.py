import importlib
from pathlib import Path

import pytest


def test_the_published_scales_and_the_true_working_ages(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "fits")
    figures = importlib.import_module("silvia").main(tmp_path)
    expected = {
        "growth rate": 1.0265926,
        "scale of births for a stationary population": 0.4886657,
        "lowest scale with 60% aged 14-63": 0.5333710,
        "highest scale with 60% aged 14-63": 0.7104444,
        "scales with 60% aged 15-64": 0,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert figures["largest share aged 15-64"] == pytest.approx(0.5978, abs=5e-5)
    assert figures["scale with the largest share"] == pytest.approx(0.576, abs=5e-4)
    assert (tmp_path / "silvia.png").is_file()
