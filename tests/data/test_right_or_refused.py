"""Random tables, in random layouts and in known and unknown words, are read right or refused."""

# A made-up table reads best on one line.
# ruff: noqa: E501
import csv
import io
import random
from itertools import pairwise, product
from math import inf

import pytest

from jaxpop.data import read_table
from jaxpop.errors import InputError

SEXES = [
    ("Female", "Male", "Total"),
    ("Women", "Men", "Both sexes"),
    ("Femmes", "Hommes", "Ensemble"),
    ("Mujeres", "Hombres", "Total"),
    ("女", "男", "計"),
    ("Wanawake", "Wanaume", "Jumla"),
    ("Wanawake", "Wanaume", "Total"),
]
# A single year, a range, the youngest, the open group, and the total.
AGES = [
    ("{}", "{}-{}", "0-{1}", "{}+", "Total"),
    (".{} years", ".{} to {} years", ".Under {0} years", ".{} years and over", "All ages"),
    ("{} años", "De {} a {} años", "Menores de {0} años", "{} y más años", "Total"),
    ("{} lat", "{}-{} lat", "poniżej {0} lat", "{} lat i więcej", "Ogółem"),
    ("miaka {}", "miaka {} hadi {}", "chini ya miaka {0}", "miaka {} na zaidi", "Jumla kuu"),
    ("miaka {}", "miaka {} hadi {}", "watoto wachanga", "wazee wote", "Total"),
    ("Residents aged {}", "Residents aged {}-{}", "Residents aged 0-{1}", "Residents aged {}+", "Total"),
]  # fmt: skip
YEARS = ["{}", "{}", "{} (p)", "Year {}", "{}*", "1 January {}"]
NAMES = [
    {"year": "Year", "sex": "Sex", "age": "Age", "area": "Residence", "value": "Population"},
    {"year": "Période", "sex": "Sexe", "age": "Groupe d'âge", "area": "Milieu", "value": "Nombre"},
    {"year": "Mwaka", "sex": "Jinsia", "age": "Umri", "area": "Eneo", "value": "Idadi"},
    {"year": "", "sex": "", "age": "", "area": "", "value": "Number"},
]


def random_cube(rng):
    """The true counts, and labelled records of them with whatever totals and parts."""
    years = sorted(rng.sample(range(1995, 2025), rng.randint(1, 3)))
    starts = rng.choice([range(rng.randint(4, 9)), range(0, 30, 5), [0, 1, 5, 10, 15, 20]])
    groups = list(pairwise([*starts, inf]))
    low, high = rng.choice([(5, 60), (950, 1050), (1950, 2050), (10**4, 10**6)])
    truth = {key: rng.randint(low, high) for key in product(years, ("female", "male"), groups)}
    sexes, forms, dated = rng.choice(SEXES), rng.choice(AGES), rng.choice(YEARS)

    def age(start, end):
        if end == inf:
            return forms[3].format(start)
        if start == 0 and (end > 1 or "0-" not in forms[2]):
            return forms[2].format(end, end - 1)
        return forms[0].format(start) if end == start + 1 else forms[1].format(start, end - 1)

    def with_total(parts, total):
        whole = {total: [item for own in parts.values() for item in own]}
        return rng.choice([parts, parts, whole | parts, parts | whole])

    axes = {
        "year": {dated.format(year): [year] for year in years},
        "sex": with_total({sexes[1]: ["male"], sexes[0]: ["female"]}, sexes[2]),
        "age": with_total({age(*group): [group] for group in groups}, forms[4]),
    }
    if rng.random() < 0.25:
        axes["area"] = rng.choice([{"Total": 4, "Urban": 1, "Rural": 3}, {"Urban": 1, "Rural": 3}])
        truth = {key: 4 * count for key, count in truth.items()}

    def value(labels):
        count = sum(truth[key] for key in product(*(axes[n][labels[n]] for n in list(axes)[:3])))
        return count * axes["area"][labels["area"]] // 4 if "area" in axes else count

    return truth, {name: list(labels) for name, labels in axes.items()}, value


def header_rows(axes, across, stubs, names, rng):
    columns = list(product(*(axes[name] for name in across)))
    if not across:
        return [[*stubs, names["value"]]]
    if rng.random() < 0.3:
        joint = rng.choice([" ", ", ", " - ", "_"])
        return [[*stubs, *(joint.join(labels) for labels in columns)]]
    merged, named = rng.random() < 0.6, rng.choice([0, len(across) - 1])
    rows = []
    for depth in range(len(across)):
        cells = [
            "" if merged and at and labels[: depth + 1] == columns[at - 1][: depth + 1] else labels[depth]
            for at, labels in enumerate(columns)
        ]  # fmt: skip
        rows.append([*(stubs if depth == named else [""] * len(stubs)), *cells])
    return rows


def laid_out(axes, value, rng):
    names, order = rng.choice(NAMES), rng.sample(list(axes), len(axes))
    cut = rng.randint(1, len(order))
    down, across = order[:cut], order[cut:]
    style = rng.choice(["full", "full", "blank", "sections"]) if cut > 1 else "full"
    multiplier, unit = rng.choice([(1, ""), (1, ""), (1000, " (thousands)"), (100, " (100)")])
    stubs = [names[name] for name in down[style == "sections" :]]
    lines = header_rows(axes, across, stubs, names, rng)
    previous = [None] * cut
    for labels in product(*(axes[name] for name in down)):
        same = [list(labels[: at + 1]) == previous[: at + 1] for at in range(cut)]
        cells = ["" if style == "blank" and s else t for t, s in zip(labels, same, strict=True)]
        if style == "sections":
            lines += [] if same[0] else [[]] * rng.randint(0, 1) + [[labels[0]]]
            cells = cells[1:]
        for more in product(*(axes[name] for name in across)):
            count = value(dict(zip(order, labels + more, strict=True)))
            cells.append(f"{count / multiplier:.4f}" if multiplier > 1 else count)
        lines.append(cells)
        previous = list(labels)
    above = [[f"Table 2. Population by age and sex{unit}"], *[[]] * rng.randint(0, 2)]
    below = rng.choice([[], [[], ["1", "Counted in the usual way."], ["Source: the register"]]])
    return (above if unit or rng.random() < 0.5 else []) + lines + below


def outcome(seed, path):
    """Whether the table of a seed was read. A wrong reading fails."""
    rng = random.Random(seed)
    truth, axes, value = random_cube(rng)
    stream = io.StringIO()
    csv.writer(stream, delimiter=rng.choice(",;\t")).writerows(laid_out(axes, value, rng))
    path.write_text(stream.getvalue(), rng.choice(["utf-8", "utf-16"]))
    try:
        table = read_table(path)
    except InputError as error:
        assert str(error).startswith("table.csv")
        return False
    found = {(y, s, (a, e)): v for y, s, a, e, v in table.itertuples(index=False)}
    assert found == pytest.approx(truth), f"seed {seed}:\n{stream.getvalue()}"
    return True


def test_no_layout_is_misread_and_most_are_read(tmp_path):
    read = [outcome(seed, tmp_path / "table.csv") for seed in range(600)]
    # Two in seven have words for the sexes that nobody could know.
    assert sum(read) > 0.6 * len(read)
