"""Eurostat's bulk TSV and SDMX-CSV."""

import re

from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.text import key

_DATASETS = {
    "demo_pjan|demo_r_d2jan|demo_r_pjan|tps00001": "population",
    "demo_magec|demo_r_magec|demo_mmonth": "deaths",
    "demo_fasec|demo_fagec|demo_fordagec|demo_r_fagec|demo_fmonth": "births",
    "demo_frate|demo_r_frate": "fertility",
    "migr_imm": "immigration",
    "migr_emi": "emigration",
}
_INDICATORS = {
    "JAN": "population",
    "DEATH": "deaths",
    "LBIRTH": "births",
    "CNMIGRAT": "net migration",
    "DEATHRATE": "mx",
    "TOTFERRT": "tfr",
}
_NAMES = """
    AL=Albania AT=Austria BE=Belgium BG=Bulgaria CH=Switzerland CY=Cyprus CZ=Czechia DE=Germany
    DK=Denmark EE=Estonia EL=Greece ES=Spain FI=Finland FR=France HR=Croatia HU=Hungary
    IE=Ireland IS=Iceland IT=Italy LI=Liechtenstein LT=Lithuania LU=Luxembourg LV=Latvia
    MD=Moldova ME=Montenegro MK=North Macedonia MT=Malta NL=Netherlands NO=Norway PL=Poland
    PT=Portugal RO=Romania RS=Serbia SE=Sweden SI=Slovenia SK=Slovakia TR=Türkiye UA=Ukraine
    UK=United Kingdom
"""
_COUNTRIES = dict(re.findall(r"(\w\w)=(.*?)\s+(?=\w\w=|$)", _NAMES))


def adapt(grid: Grid, kind: str | None) -> bool:
    """TSV packs the dimensions into its first column and puts flags after the values."""
    packed = next((c for c in grid.columns if re.search(r"(?i)\w\\time", c.name)), None)
    if packed:
        names = packed.name.partition("\\")[0].split(",")
        if (wrong := packed.test(lambda text: text.count(",") != len(names) - 1)).any():
            raise grid.error(f"the first cell should list {', '.join(names)}.", int(wrong.argmax()))
        parts = [packed.mapped(lambda t, at=at: t.split(",")[at], n) for at, n in enumerate(names)]
        grid.columns = [c.mapped(_unflagged) if c.name[:1].isdigit() else c for c in grid.columns]
        grid.replace(packed, parts)
    elif not grid.has("geo", "TIME_PERIOD", "OBS_VALUE"):
        return False
    stated = grid.stated
    stated.publisher, stated.day = f"Eurostat {'TSV' if packed else 'SDMX-CSV'}", 0.0
    stated.decimal = "." if grid.separator in (",", "\t") else None
    flow = grid.find("DATAFLOW", "STRUCTURE_ID")
    dataset = (flow.text(0) if flow else "").lower()
    stated.kind = next((k for names, k in _DATASETS.items() if re.search(names, dataset)), None)
    for name in ("age", "sex", "geo", "unit", "indic_de", "agedef", "projection", "month"):
        # With labels switched on, a cell reads "F:Females".
        grid.change(name, lambda text: re.sub(r"^([A-Z\d_-]+):.*", r"\1", text))
    if (geo := grid.find("geo")) and not grid.has("country_name"):
        grid.replace(geo, [geo, geo.mapped(lambda code: _COUNTRIES.get(code, code), "place name")])
    grid.change("indic_de", lambda text: _INDICATORS.get(text, text), "indicator")
    chosen = {key(name) for name in grid.options.get("where") or {}}
    for name, usual in (("projection", "BSL"), ("unit", "NR")):
        if name not in chosen and (column := grid.find(name)):
            why = f"Kept {name} {usual}. --where {name}=... picks another."
            grid.leave_out(~column.test(usual.__eq__), why)
    if unit := grid.find("unit"):
        if unit.distinct() in (["THS"], ["THS_PER"]):
            stated.multiplier = 1e3
        elif unit.distinct() in (["YR"], ["PC"]):
            grid.note(f"Warning: the unit is {unit.text(0)}, so these are not persons.")
    return True


def _unflagged(text: str) -> str:
    return re.sub(r"(?<=[\d:]) ?[a-z]*(?:\|?@?[A-Z])?$", "", text)
