"""The pages' building blocks. No script, and no outside asset."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.version import __version__

_STYLE = files(__package__).joinpath("style.css").read_text("utf-8")
_TONES = {"ok": "good", "normal": "good", "night": "calm", "learning": "calm"}
_TONES |= {"warming up": "calm", "bridged": "calm", "waiting": "calm", "recovery": "good"}
_TONES |= {"curtailed": "calm", "limited": "calm", "snow": "calm", "idle": "calm"}


class Html(str):
    """Markup made here. Any other text is escaped where it is placed."""


def tag(name: str, *parts: str, kind: str = "") -> Html:
    inner = "".join(part if isinstance(part, Html) else escape(part) for part in parts)
    return Html(f'<{name} class="{kind}">{inner}</{name}>' if kind else f"<{name}>{inner}</{name}>")


def badge(state: str) -> Html:
    return tag("span", state, kind=f"badge {_TONES.get(state, 'bad')}")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", name) for name in header)) if header else ""
    return tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def page(title: str, *parts: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" '
        'content="30"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title, ' · edge-pv')}<style>{_STYLE}</style>"
        f"{tag('main', *parts, tag('footer', f'edge-pv {__version__}'))}</html>"
    )


def power_unit(capacity_kw: float) -> tuple[str, float]:
    """The unit that suits a site, and how many kW it is."""
    return ("MW", 1000) if capacity_kw >= 2000 else ("kW", 1)


def legend(**texts: str) -> Html:
    """By the CSS class of each mark."""
    return tag("p", *(tag("span", text, kind=kind) for kind, text in texts.items()), kind="legend")


def rough_energy(view: SiteView, kwh: float) -> str:
    """An estimate, to two digits."""
    unit, size = power_unit(view.site.capacity_kw)
    return f"{float(f'{kwh / size:.2g}'):,g}\xa0{unit}h"


def amount(view: SiteView, kw: float, per: str = "") -> str:
    unit, size = power_unit(view.site.capacity_kw)
    decimals = max(2 - math.floor(math.log10(view.site.capacity_kw / size)), 0)
    return f"{kw / size:,.{decimals}f}\xa0{unit}{per}"
