"""Draws forecast.png, the picture in the README."""

from pathlib import Path

import matplotlib.pyplot as plt

import jaxpop as jp

fit = jp.fit(jp.datasets.denmark().between(2003, 2013))
forecast = jp.forecast(fit, to=2050)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10.5, 4), width_ratios=(1.15, 1), layout="constrained"
)
figure.get_layout_engine().set(wspace=0.06)
heading = {"loc": "left", "weight": "bold"}
jp.plot.fan(forecast, fit=fit, ax=left).set_title("Denmark's population to 2050", **heading)
jp.plot.pyramid(forecast, ax=right).set_title("By sex and age", **heading)
figure.savefig(Path(__file__).with_name("forecast.png"), dpi=150)
