"""Following a refusal's advice ends in the right reading. Where none would, it gives none."""

import csv
import io
import random
import re
import shlex
from itertools import product
from math import inf

import pandas as pd
import pytest

from jaxpop.data import read_places, read_table
from jaxpop.errors import InputError

GROUPS = {"0-4": (0, 5), "5-9": (5, 10), "10-14": (10, 15), "15-19": (15, 20), "20+": (20, inf)}
COUNTIES = ("Aldton", "Braxby", "Corley", "Dunmow")
FAULTS = (
    *("unknown age", "of which", "overlap", "wrong total", "lost oldest"),
    *("counties", "nation", "regions", "part of a nation", "sex words", "dates"),
)


def suggestions(message):
    """The flags of each piece of advice, as a user would type them."""
    flag = r"""--[a-z-]+ (?:"[^"]*"|'[^']*'|\S*[^\s.])"""
    return [shlex.split(flags) for flags in re.findall(rf", give ({flag}(?: {flag})*)", message)]


def faulty_table(rng):
    """Text with one or two faults, and the true people by age in each area and in all, "*"."""
    faults = set(rng.sample(FAULTS, rng.randint(1, 2)))
    areas = {"*": COUNTIES}
    if faults & {"counties", "nation", "regions", "part of a nation"}:
        north, south = ({name: (name,) for name in own} for own in (COUNTIES[:2], COUNTIES[2:]))
        areas = {"Aldland": COUNTIES} if faults & {"nation", "part of a nation"} else {}
        areas |= {"North": COUNTIES[:2]} if "regions" in faults else {}
        areas |= north
        if "part of a nation" not in faults:
            areas |= ({"South": COUNTIES[2:]} if "regions" in faults else {}) | south
    sexes = ("Kiume", "Kike") if "sex words" in faults else ("Male", "Female")
    counts = {key: rng.randint(900, 1100) for key in product(COUNTIES, sexes, GROUPS)}
    labels = {age: [age] for age in GROUPS}
    if "lost oldest" in faults:
        labels = {str(GROUPS[age][0]): [age] for age in list(GROUPS)[:-1]}
    elif "unknown age" in faults:
        odd = rng.choice(list(GROUPS))
        labels = {"rika 7b/9" if age == odd else age: [age] for age in GROUPS}
    labels |= {"pupils (2 forms)": ["10-14"]} if "of which" in faults else {}
    labels |= {"Under 1": []} if "overlap" in faults else {}
    if faults & {"wrong total", "lost oldest"} or rng.random() < 0.5:
        labels["Total"] = list(GROUPS)
    date = "01/07/2020" if "dates" in faults else 2020
    cells = {
        (area, sex, label): sum(counts[key] for key in product(own, [sex], ages)) or 100
        for (area, own), sex, (label, ages) in product(areas.items(), sexes, labels.items())
    }
    if "wrong total" in faults:
        cells[next(iter(areas)), sexes[0], "Total"] += 3000
    named = "*" not in areas
    if rng.random() < 0.5:
        lines = [[*["eneo"] * named, "date", "sex", "age", "count"]]
        lines += [[*[area] * named, date, sex, age, n] for (area, sex, age), n in cells.items()]
    else:
        lines = [[*["eneo"] * named, "date", "sex", *labels]]
        for area, sex in product(areas, sexes):
            lines.append([*[area] * named, date, sex, *(cells[area, sex, age] for age in labels)])
    csv.writer(stream := io.StringIO()).writerows(lines)
    truth = {
        area: {
            group: sum(counts[key] for key in product(own, sexes, [age]))
            for age, group in GROUPS.items()
        }
        for area, own in (areas | {"*": COUNTIES}).items()
    }
    return stream.getvalue(), truth


def follow(seed, write, command):
    """Whether there was advice. All of it must read, with each person once, at the right age."""
    text, truth = faulty_table(random.Random(seed))
    try:
        read_table(path := write(text.encode()))
        return False
    except InputError as error:
        message = str(error)
    for flags in suggestions(message):
        area = next((flag[5:] for flag in flags if flag.startswith("eneo=")), "*")
        found = command(path, *flags).groupby(["age", "age_end"])["value"].sum().to_dict()
        about = f"seed {seed}: {flags}\n{text}"
        assert sum(found.values()) == pytest.approx(sum(truth[area].values())), about
        assert found == pytest.approx(truth[area]), about
    return bool(suggestions(message))


def test_following_advice_ends_in_the_right_reading_or_a_plain_refusal(write, command):
    advised = [follow(seed, write, command) for seed in range(120)]
    assert sum(advised) > 0.5 * len(advised)


def test_the_oldest_are_never_advised_away(refusal):
    message = refusal("age,2020\n0-4,50\n5-9,60\n10 x 99 y 3,700\n")
    assert suggestions(message) == [["--label", "10 x 99 y 3=10+"]]
    assert not suggestions(refusal("age,2020\n0,50\n1,60\n2,70\nTotal,900\n"))


def test_totals_that_all_differ_are_not_to_be_ignored(refusal):
    assert not suggestions(refusal("age,2020,2021\n0-4,50,51\n5+,60,61\nTotal,900,901\n"))


def test_a_label_that_was_cut_out_of_a_heading_takes_its_meaning(rows):
    text = "year,M0_4,M5_9,M10plus,F0_4,F5_9,F10plus,M0_1,F0_1\n2020,1,2,3,4,5,6,1,1\n"
    assert len(rows(text, labels={"0 1": "skip"})) == 6
    assert rows(text, labels={"0 1": "skip", "10 plus": "10-99"})[2][2:4] == (10, 100)


@pytest.mark.parametrize(
    "areas",
    [
        {"Aldland": 9000, "A": 2000, "B": 3000, "C": 4000},
        {"A": 2000, "B": 3000, "C": 4000, "Aldland": 9010},
        {"Aldland": 9000, "North": 5500, "A": 2000, "B": 3500, "South": 3500, "C": 900, "D": 2600},
        {"A": 2000, "B": 3100, "North": 5100, "C": 1300, "D": 2600, "South": 3900},
    ],
)
def test_adding_up_leaves_out_the_sums(rows, areas):
    text = "year,area,n\n" + "".join(f"2020,{area},{n}\n" for area, n in areas.items())
    assert rows(text, where={"area": "*"})[0][4] == areas.get("Aldland", 9000)


def test_advice_for_one_of_many_places_is_tried_on_that_place():
    frame = pd.DataFrame(
        {
            "town": ["A"] * 3 + ["B"] * 3,
            "age": ["0-4", "5+", "Total", "0", "5", "Total"],
            "2020": [50, 60, 900] * 2,
        }
    )
    places = read_places(frame, by="town")
    assert suggestions(str(places["A"])) == [["--totals", "ignore"]]
    assert not suggestions(str(places["B"]))
