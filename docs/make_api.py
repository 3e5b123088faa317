"""Write docs/api.md from the docstrings, and jaxpop/__init__.pyi from the public names.

python docs/make_api.py
"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import jaxpop

ROOT = Path(__file__).parents[1]
SECTIONS = {
    "data": "Data",
    "events": "Events",
    "rates": "Models and rates",
    "priors": "Priors",
    "solvers": "Solving",
    "demography": "Classical demography",
    "fitting": "Fitting",
    "forecasting": "Forecasting",
    "analysis": "Ensembles and sensitivity",
    "report": "Pictures and the report",
    "errors": "Errors",
}


def public() -> Iterator[tuple[str, str, Any]]:
    """The layer, the dotted name and the object of everything public."""
    for name, home in jaxpop._HOMES.items():
        yield home.split(".")[0], name, getattr(jaxpop, name)
    for short, home in jaxpop._MODULES.items():
        module = getattr(jaxpop, short)
        for name in module.__all__:
            yield home.split(".")[0], f"{short}.{name}", getattr(module, name)


def members(cls: type) -> dict[str, Any]:
    """The methods and properties of a class, but for those that every law has."""
    found = {}
    for owner in reversed(cls.__mro__):
        if owner.__module__.startswith("jaxpop"):
            found |= {name: getattr(cls, name, None) for name in vars(owner) if name[0] != "_"}
    shared = {"guess", "penalties"} if cls is not jaxpop.Law else set()
    return {
        name: member
        for name, member in found.items()
        if name not in shared
        and name not in attributes(cls)
        and (callable(member) or isinstance(member, property | cached_property))
    }


def attributes(cls: type) -> list[str]:
    names = getattr(cls, "_fields", ())
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    return [name for name in names if name[0] != "_"]


def signature(thing: Any) -> str:
    """The arguments without annotations. A result that only jaxpop builds has none to show."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    given = inspect.signature(thing).parameters.values()
    if any(parameter.name[0] == "_" for parameter in given):
        return ""
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))


def markdown(docstring: str | None) -> str:
    """A docstring, with its `Args:` and `Attributes:` as lists."""
    lines, listing = [], False
    for line in inspect.cleandoc(docstring or "").splitlines():
        if line in ("Args:", "Attributes:"):
            listing = True
        elif listing and line.startswith("    "):
            lines.append(re.sub(r"^    ([\w*, ]+?):", r"- `\1`:", line).replace("        ", "  "))
        else:
            listing = False
            lines.append(line)
    return "\n".join(lines)


def reference() -> str:
    parts = [
        "# API reference",
        "Everything public, after `import jaxpop as jp`. A parameter that shows `nan` may be left "
        "out, and `fit` then starts it from the data. `python docs/make_api.py` writes this page "
        "from the docstrings.",
    ]
    for layer, title in SECTIONS.items():
        parts.append(f"## {title}")
        entries = {name: thing for home, name, thing in public() if home == layer}
        for name in sorted(entries, key=lambda name: ("." in name, name.lower())):
            thing = entries[name]
            parts.append(f"### {name}")
            parts += [f"`jp.{name}{signature(thing)}`"] if signature(thing) else []
            parts.append(markdown(thing.__doc__))
            for label, member in members(thing).items() if inspect.isclass(thing) else ():
                parts.append(
                    f"**`.{label}{signature(member)}`** {markdown(member.__doc__)}".strip()
                )
    return "\n\n".join(parts) + "\n"


def stub() -> str:
    lines = ["# Written by docs/make_api.py, so that editors see the names that load lazily.", ""]
    for short, home in jaxpop._MODULES.items():
        package, _, module = f"jaxpop.{home}".rpartition(".")
        lines.append(f"from {package} import {module} as {short}")
    lines += [f"from jaxpop.{home} import {name} as {name}" for name, home in jaxpop._HOMES.items()]
    return "\n".join([*lines, "", "__version__: str", ""])


FILES = {ROOT / "docs/api.md": reference, ROOT / "jaxpop/__init__.pyi": stub}

if __name__ == "__main__":
    for path, make in FILES.items():
        path.write_text(make(), "utf-8")
