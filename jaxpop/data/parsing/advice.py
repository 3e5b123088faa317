"""Refusals, and the options that might settle them. None is suggested before it has been tried."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from jaxpop.data.parsing.text import quoted, quotes
from jaxpop.errors import InputError

_FLAGS = {"columns": "column", "labels": "label"}
_MOST_TRIALS = 12


class Advice:
    """Options that are right if a condition holds, which only the user can know.

    They are `risky` if they may lose people or count some twice, as skipping an age does.
    """

    def __init__(self, condition: str, risky: bool = False, **options: Any) -> None:
        self.condition, self.risky, self.options = condition, risky, options

    def then(self, other: "Advice") -> "Advice":
        """Both together, for a table that needs more than one option."""
        condition = f"{self.condition}, and {other.condition}"
        return Advice(condition, self.risky or other.risky, **other.added_to(self.options))

    def may_lead_to(self, other: "Advice") -> bool:
        """No option may come round again, and no second risk may hide a mistake in the first."""
        hides = (self.risky and other.risky) or "totals" in other.options
        return not hides and not {*self.flags()} & {*other.flags()}

    def added_to(self, options: Any) -> Any:
        """Other options with these, as if these were typed after them."""
        joined = {**options, **self.options}
        for name, pairs in self.options.items():
            if isinstance(pairs, dict) and (earlier := options.get(name)):
                joined[name] = {**earlier, **pairs}
                if name == "columns" and "skip" in earlier and "skip" in pairs:
                    joined[name]["skip"] = f"{earlier['skip']},{pairs['skip']}"
        return joined

    def __str__(self) -> str:
        return f"If {self.condition}, give {' '.join(self.flags())}."

    def flags(self) -> Iterator[str]:
        """Each option as it is typed in a shell."""
        for name, value in self.options.items():
            texts = [f"{a}={b}" for a, b in value.items()] if isinstance(value, dict) else [value]
            for text in [",".join(texts)] if name == "sex_codes" else map(str, texts):
                if not re.fullmatch(r"[a-z\d=,:-]*[a-z\d]", text):
                    text = shlex.quote(text) if re.search(r'[$`"\\!]', text) else f'"{text}"'
                yield f"--{_FLAGS.get(name, name).replace('_', '-')} {text}"


def wanting(held: Sequence[str], column: str = "", option: str = "place") -> Advice:
    """To pick the first of some categories of a `column`, or else of some places or sheets."""
    first = next(iter(held), "")
    options = {"where": {column: first}} if column else {option: first}
    return Advice(f"you want {quoted(first)}", False, **options)


def meaning(labels: Mapping[str, str], option: str = "labels", risky: bool = False) -> Advice:
    """To say what some labels or codes stand for."""
    condition = " and ".join(f"{quoted(label)} is {sense}" for label, sense in labels.items())
    return Advice(condition, risky, **{option: dict(labels)})


def skipping(ages: Sequence[str]) -> Advice:
    """To leave out some labels of ages."""
    condition = f"other rows count those in {quotes(ages, 3)} too"
    return Advice(condition, True, labels=dict.fromkeys(ages, "skip"))


class Refusal(InputError):
    """An error with `advice` that is still to be tried, and so is not in its message."""

    def __init__(self, cause: str, advice: Sequence[Advice] = (), understood: str = "") -> None:
        super().__init__(cause + understood)
        self.cause, self.advice, self.understood = cause, advice, understood

    def advised(self, read: Callable[[Advice], object]) -> InputError:
        """The error with the advice that works. `read` raises an InputError where it does not."""
        trials = iter(range(_MOST_TRIALS))

        def completed(advice: Advice) -> Advice | None:
            try:
                read(advice)
            except InputError as error:
                more = error.advice if isinstance(error, Refusal) else ()
                steps = zip(filter(advice.may_lead_to, more), trials, strict=False)
                return next(filter(None, (completed(advice.then(s)) for s, _ in steps)), None)
            return advice

        working = filter(None, map(completed, self.advice))
        return InputError(" ".join([self.cause, *map(str, working)]) + self.understood)
