"""Age labels read in one another's company, which needs no knowledge of their language."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from jaxpop.data.parsing.words.ages import ALL, SHORT_UNITS, UNKNOWN, Age, parse_age, within_infancy

# A first label with no number is the infants or the under-fives, never all below some later age.
_OLDEST_UNNUMBERED = 5
# A label whose numbers are this near the sum of the other ages is their total.
_SAME_SUM = 0.002
_MOST_GROUPS = 400
# More categories than this, each with the next number, are hardly anything but ages.
_MANY = 20


def read_ages(labels: Sequence[str], sums: Mapping[str, float] | None = None) -> dict[str, Age]:
    """The group of each label that can be told. `labels` are in the table's order.

    `sums` holds the sum of the counts under each label, by which a total shows itself.
    The months and days of infants all stand for age 0.
    """
    labels = list(filter(None, dict.fromkeys(labels)))
    infants = {t: Age(0.0, 1.0) for t in labels if not t.isdigit() and within_infancy(t)}
    labels = [label for label in labels if label not in infants]
    ages = {label: age for label in labels if (age := parse_age(label))}
    if len(ages) < len(labels) or unglue(labels) != labels:
        ages = {a: ages[a] for a, b in zip(labels, unglue(labels), strict=True) if a == b in ages}
        dashed = dict(zip(unglue(labels), labels, strict=True))
        known = {text: ages[label] for text, label in dashed.items() if label in ages}
        ages |= {dashed[text]: age for text, age in _by_number(list(dashed), known).items()}
        ages |= _by_place(labels, ages | _in_company(ages), sums or {})
    ages |= _coded_total(labels, ages, sums or {})
    return ages | _in_company(ages) | infants


def looks_like_ages(ages: Sequence[Age]) -> bool:
    """Whether groups that nothing calls ages run as ages do, and not as codes or years."""
    groups = sorted({age for age in ages if age.is_group}, key=lambda a: a.start)
    if len(groups) < 2 or groups[0].start > 100 or groups[len(groups) // 2].start > 130:
        return False
    if sum(group.end is not None and group.end > group.start + 1 for group in groups) > 1:
        return True
    starts = [group.start for group in groups]
    opened = any(group.end for group in groups)
    from_birth = starts[0] == 0 and max(b - a for a, b in pairwise(starts)) <= 10
    enough = 2 if from_birth else _MANY if opened else 3 * _MANY if starts[0] == 1 else math.inf
    return len(groups) > enough


def may_be_ages(labels: Sequence[str]) -> bool:
    """The same for labels that have been read as ages one by one, which need less to pass."""
    ages = list(read_ages(labels).values())
    spans = any(age.end for age in ages) and any(age.start == 0 for age in ages) and len(ages) > 1
    enough = len(ages) > 3 or (len(ages) > 1 and labels[0] == "0")
    plain = enough and "".join(labels).isdigit() and ages[0].start < 1000
    return looks_like_ages(ages) or spans or plain


def unglue(names: Sequence[str]) -> list[str]:
    """Put the dash back into `AGE513` or `SP.POP.0004`, where such codes form a run of groups."""
    runs = defaultdict(list)
    for at, name in enumerate(names):
        for run in re.finditer(r"(?<![\d.,-])\d{2,5}(?![\d-])|(?<=\D\.)\d{2,5}(?![\d-])", name):
            digits = run[0]
            first, last = digits[: len(digits) // 2], digits[len(digits) // 2 :]
            if int(first) < int(last):
                stem = name[: run.start()], name[run.end() :]
                runs[stem].append((at, first, last))
    names = list(names)
    for (before, after), codes in runs.items():
        fives = {int(first) for _, first, last in codes if int(last) - int(first) in (4, 9)}
        if any({start + step, start + 2 * step} <= fives for start in fives for step in (5, 10)):
            for at, first, last in codes:
                names[at] = f"{before}{first}-{last}{after}"
    return names


def _groups(ages: Mapping[str, Age]) -> dict[str, Age]:
    return {label: age for label, age in ages.items() if age.is_group}


def _without_shared(labels: list[str]) -> dict[str, str]:
    """Each label less the words that all start or end with, and less a code before the rest."""
    # Brackets may say the same again, or mark a footnote.
    bare = [re.sub(r"[(\[][^()\[\]]*[)\]]", " ", label) for label in labels]
    bare = [b if re.search(r"\d", b) else label for b, label in zip(bare, labels, strict=True)]
    words = [text.replace("_", " ").split() for text in bare]
    for end in (0, -1):
        while len(words) > 2 and min(map(len, words)) > 1 and len({w[end] for w in words}) == 1:
            words = [w[1:] if end == 0 else w[:-1] for w in words]
    coded = [re.fullmatch(r"[A-Za-z]*\d+[.:)]?", w[0]) and len(w) > 1 for w in words]
    if all(coded) and sum(bool(re.search(r"\d", "".join(w[1:]))) for w in words) > 0.8 * len(words):
        rests = [w[1:] for w in words]
        if sum(bool(parse_age(" ".join(w).lstrip("-: "))) for w in rests) > 0.8 * len(words):
            words = rests
    return {label: " ".join(w).lstrip("-: ") for label, w in zip(labels, words, strict=True)}


def _open_forms(texts: Mapping[str, str], forms: Mapping[str, str]) -> set[str]:
    """The wording of the highest age, if its other uses all start where another label does.

    So it is with "100 or more" in one year, and "100" and "105 or more" in the next.
    """
    starts = {label: int(re.findall(r"\d+", text + " 0")[0]) for label, text in texts.items()}
    uses, top = Counter(starts.values()), max(starts.values(), default=0)
    plain = {forms[label] for label, start in starts.items() if uses[start] == 1 and start < top}
    return {forms[label] for label, start in starts.items() if start == top} - plain


def _by_number(labels: list[str], known: Mapping[str, Age]) -> dict[str, Age]:
    """Labels in unknown words, by their numbers. Each must join on to its neighbours."""
    numbered = [text for text in labels if re.search(r"\d", text) and not SHORT_UNITS.search(text)]
    if len(numbered) > _MOST_GROUPS:
        return {}
    short = _without_shared(numbered)
    forms = {label: re.sub(r"\d+", "#", text) for label, text in short.items()}
    usage, found, single = Counter(forms.values()), {}, {}
    opening = _open_forms(short, forms)
    for label, text in short.items():
        if label in known:
            continue
        numbers = [float(number) for number in re.findall(r"\d+", text)]
        if not label.startswith("-") and (age := parse_age(text)):
            found[label] = age
        elif re.fullmatch(r"- ?\d+", label):
            later = (age.start for t, age in _groups(known).items() if not t.endswith("-"))
            if min(later, default=0) == numbers[0] + 1:
                found[label] = Age(0.0, numbers[0] + 1)
        elif not re.search(r"[^\W\d_]", text) or len(text) > 100:
            continue
        elif len(numbers) == 2 and numbers[0] < numbers[1]:
            found[label] = Age(numbers[0], numbers[1] + 1)
        elif len(numbers) == 1 and usage[forms[label]] > 1:
            found[label] = Age(numbers[0], math.inf if forms[label] in opening else None)
        elif len(numbers) == 1:
            single[label] = numbers[0]
    # A wording of its own marks "under 1" and "85 or more", but also a singular, "1 rok".
    others = [*_groups({**known, **found}).values(), *(Age(n, None) for n in single.values())]
    for label, number in single.items():
        rest = list(others)
        rest.remove(Age(number, None))
        if not rest:
            continue
        first, last = min(age.start for age in rest), max(age.reach for age in rest)
        ranges = any(age.end and age.start == first and age.end > first + 1 for age in rest)
        if number < first - 1 and number > 1:
            continue
        if 0 < number == first and not any(found.get(text) == (0, number) for text in single):
            found[label] = Age(0.0, number)
        elif 0 < number == first - 1 and (ranges or number > 1):
            found[label] = Age(0.0, first)
        elif number >= max(age.start for age in rest) and last < math.inf:
            closed = any(age.end == last for age in rest)
            # In "0-1, 1-2, 2-3, 3+", an end is also the next start.
            shared = any(a.end == b.start + 1 for a in rest for b in rest if b.start > a.start)
            above = number == last - 1 and closed and not shared
            found[label] = Age(last if above else number, math.inf)
        else:
            found[label] = Age(number, None)
    groups = _groups({**known, **found})
    starts = {age.start for age in groups.values()}

    def joins(label: str, age: Age) -> bool:
        rest = [other for text, other in groups.items() if text != label]
        ends = {g.end or g.start + width for g in rest for width in (1, 4, 5)}
        # A wording of its own does not give again an age that another label has.
        covered = any(g.start <= age.start < (g.reach) for g in rest)
        lone = age.end is None and usage[forms[label]] == 1
        if lone and (covered or age.start + 1 not in starts):
            return False
        followed = age.end and {age.end, age.end - 1} & (starts - {age.start})
        if age.end and age.end <= max(starts) and not followed:
            return age.start < 0
        return age.start <= min(starts) or bool({age.start, age.start + 1} & ends)

    return {label: age for label, age in found.items() if len(starts) > 1 and joins(label, age)}


def _coded_total(labels: list[str], known: Mapping[str, Age], sums: Mapping[str, float]) -> dict:
    """A code such as 999 or -1, which is no age, is the total if it is the sum of the rest."""
    codes = [text for text in labels if re.fullmatch(r"-\d|99|[2-9]\d\d+", text) and sums.get(text)]
    codes = codes[-1:] if codes[:1] == ["99"] else codes
    if len(codes) != 1 or len(known) < 3:
        return {}
    (code,), parts = codes, [text for text, age in known.items() if age != ALL]
    rest = sum(sums.get(text, 0.0) for text in parts if text != code)
    return {code: ALL} if math.isclose(sums[code], rest, rel_tol=_SAME_SUM) else {}


def _by_place(labels: list[str], known: Mapping[str, Age], sums: Mapping[str, float]) -> dict:
    """Labels with no number: a total by its sum, and the youngest and oldest by where they are."""
    groups = _groups(known)
    wordy = [t for t in labels if t not in known and re.fullmatch(r"\D*[^\W\d_]{2}\D*", t)]
    if not 1 < len(groups) <= _MOST_GROUPS or not wordy:
        return {}
    spans = {(age.start, age.reach) for age in groups.values()}
    finest = [
        label
        for label, (start, end) in groups.items()
        if not any(start <= a and b <= (end or 0) and (a, b) != (start, end) for a, b in spans)
    ]
    unknown = [label for label, age in known.items() if age == UNKNOWN]
    aged = sum(sums.get(label, 0.0) for label in (*finest, *unknown))
    sizes = {label: sums.get(label, 0.0) for label in wordy[:_MANY]}
    parts = {text: aged + sum(s for s in sizes.values() if s < n) for text, n in sizes.items() if n}
    found = {t: ALL for t, own in parts.items() if math.isclose(sizes[t], own, rel_tol=_SAME_SUM)}
    order = [text for text in labels if text in finest or (text in wordy and text not in found)]
    starts = [groups[label].start for label in order if label in groups]
    if starts == sorted(starts, reverse=True):
        order.reverse()
    elif starts != sorted(starts):
        return found
    if order[0] in wordy and order[1] in groups and 0 < min(starts) <= _OLDEST_UNNUMBERED:
        found[order[0]] = Age(0.0, min(starts))
    oldest = max(end for _, end in spans)
    from_birth = min(starts) == 0 or order[0] in found
    # A mean age has decimals where the counts have none.
    counted = aged % 1 > 0 or sizes.get(order[-1], 0.0) % 1 == 0
    if order[-1] in wordy and order[-2] in groups and oldest < math.inf and from_birth and counted:
        found[order[-1]] = Age(oldest, math.inf)
    return found


def _in_company(ages: Mapping[str, Age]) -> dict[str, Age]:
    """The labels that mean something else in the company of the rest than they do alone."""
    alone = _groups(ages)
    starts, ends = {age.start for age in alone.values()}, {age.end for age in alone.values()}
    reread = {}
    # "12-" is 12 and under as the first age. Elsewhere, as in "80-" and "85-", it starts a group.
    dashed = {text: float(text[:-1]) for text in alone if re.fullmatch(r"\d+ ?[-_]", text)}
    others = [age.start for text, age in alone.items() if text not in dashed]
    if len(dashed) > 1 or any(start >= min(others, default=0) for start in dashed.values()):
        end = math.inf if len(dashed) == 1 else None
        reread |= {text: Age(start, end) for text, start in dashed.items()}
    # "Over 65" after "60-64" takes in 65.
    for text, age in alone.items():
        over = re.match(r"(?i)(>|over|above|más de|plus de|über) ?\d", text)
        if over and age.start not in ends and age.start - 1 not in starts:
            reread[text] = Age(age.start - 1, math.inf)
    # Before "1-4", "0-1" is the first year of life.
    if Age(1.0, 5.0) in alone.values():
        reread |= {t: Age(0.0, 1.0) for t, age in alone.items() if age == (0, 2) and "-" in t}
    # In "0-5, 5-10, 10-15", each group ends where the next starts.
    numbers = {text: set(map(float, re.findall(r"\d+", text))) for text in alone}
    ranges = {
        text: Age(age.start, age.end - 1)
        for text, age in alone.items()
        if age.end and age.end - 1 in numbers[text] - {age.start} and age.end not in numbers[text]
    }
    edges = {age.start for text, age in alone.items() if text in ranges or age.end == math.inf}
    inner = [age for age in ranges.values() if age.start < max(starts) and age != (0, 1)]
    if len(ranges) > 2 and inner and all(age.end in edges for age in inner):
        reread |= ranges
    return reread
