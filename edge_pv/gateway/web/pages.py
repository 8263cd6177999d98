"""The status page of one site, and the list of many. No script, and no outside asset."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files

import numpy as np

from edge_pv.forecast.result import Forecast
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web import plots
from edge_pv.series.glossary import HOUR_S, SHOWN_HORIZONS
from edge_pv.series.times import format_day, format_span, parse_time
from edge_pv.version import __version__

_STYLE = files(__package__).joinpath("style.css").read_text("utf-8")
_TONES = {"ok": "good", "normal": "good", "night": "calm", "learning": "calm"}
_TONES |= {"warming up": "calm", "bridged": "calm", "waiting": "calm", "recovery": "good"}


class _Html(str):
    """Markup made here. Any other text is escaped where it is placed."""


def _tag(name: str, *parts: str, kind: str = "") -> _Html:
    inner = "".join(part if isinstance(part, _Html) else escape(part) for part in parts)
    return _Html(
        f'<{name} class="{kind}">{inner}</{name}>' if kind else f"<{name}>{inner}</{name}>"
    )


def _badge(state: str) -> _Html:
    return _tag("span", state, kind=f"badge {_TONES.get(state, 'bad')}")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> _Html:
    head = _tag("tr", *(_tag("th", name) for name in header)) if header else ""
    return _tag("table", head, *(_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows))


def _page(title: str, *parts: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="refresh" '
        'content="30"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', title, ' · edge-pv')}<style>{_STYLE}</style>"
        f"{_tag('main', *parts, _tag('footer', f'edge-pv {__version__}'))}</html>"
    )


def _amount(view: SiteView, kw: float, per: str = "") -> str:
    unit, size = plots.power_unit(view.site.capacity_kw)
    decimals = max(2 - math.floor(math.log10(view.site.capacity_kw / size)), 0)
    return f"{kw / size:,.{decimals}f} {unit}{per}"


def problems(view: SiteView) -> list[str]:
    return view.problems + ([] if view.online else ["there is no connection to the broker"])


def _state(view: SiteView) -> str:
    last = view.forecast
    if not view.online:
        return "offline"
    if view.problems:
        return "problem"
    if view.open_events:
        return "capacity changed"
    if last is None:
        return "waiting"
    return "degraded" if last.degraded else "warming up" if last.warming_up else "ok"


def site_list(views: list[SiteView]) -> str:
    """Sites that need attention come first."""
    rows, states = [], {view: _state(view) for view in views}
    for view in sorted(views, key=lambda view: states[view] in _TONES):
        last, capacity = view.forecast, view.capacity()
        rows.append(
            (
                _Html(f'<a href="sites/{escape(view.id)}">{escape(view.id)}</a>'),
                _badge(states[view]),
                _amount(view, last.power_kw[0]) if last else "",
                "learning" if capacity["state"] == "learning" else f"{capacity['standing_k']:.2f}",
            )
        )
    troubled = sum(state not in _TONES for state in states.values())
    summary = _tag("p", f"{len(views)} sites; needing attention: {troubled}")
    table = _table(("Site", "State", "Forecast now", "Standing K"), rows)
    return _page("Sites", _tag("header", _tag("h1", "Sites"), summary), _tag("section", table))


def site_page(view: SiteView, listed: bool) -> str:
    last = view.forecast
    about = f"{_amount(view, view.site.capacity_kw)} · {view.site.timezone}"
    if last:
        about += f" · issued {datetime.fromtimestamp(last.issued, view.zone):%d %b %Y, %H:%M}"
    back = _Html('<a href="../">All sites</a>' if listed else "")
    waiting = _tag("section", _tag("p", "No forecast yet: it waits for the first readings."))
    return _page(
        view.id,
        _tag("header", back, _tag("h1", view.id, " ", _badge(_state(view))), _tag("p", about)),
        *(_tag("p", text[0].upper() + text[1:], kind="problem") for text in problems(view)),
        _tag("p", last.array_reason.capitalize(), kind="problem")
        if last and last.array_reason
        else "",
        *(_today(view, last) if last else [waiting]),
        _tag(
            "div",
            _tag("section", *_capacity(view)),
            _tag("section", *_skill(view)),
            _tag("section", _tag("h2", "Inputs"), *_inputs(view)),
            _tag("section", _tag("h2", "Bundle"), _bundle(view)),
            kind="columns",
        ),
    )


def _today(view: SiteView, last: Forecast) -> Iterator[str]:
    tonight = last.midnight(view.zone, 1)
    figures = {
        "Forecast now": _amount(view, last.power_kw[0]),
        "Next hour": _amount(view, last.energy_kwh(last.issued, last.issued + HOUR_S), "h"),
        "Rest of today": _amount(view, last.energy_kwh(last.issued, tonight), "h"),
        "Tomorrow": _amount(view, last.energy_kwh(tonight, last.midnight(view.zone, 2)), "h"),
    }
    tiles = (_tag("section", _tag("p", name), _tag("b", text)) for name, text in figures.items())
    yield _tag("div", *tiles, kind="tiles")
    keys = {"measured": "measured", "forecast": "forecast", "band": "p10 to p90"}
    keys["earlier"] = "forecast an hour before"
    yield _tag(
        "section",
        _tag("h2", f"Today's power [{plots.power_unit(view.site.capacity_kw)[0]}]"),
        _Html(plots.today(view, last)),
        _tag("p", *(_tag("span", text, kind=kind) for kind, text in keys.items()), kind="legend"),
    )


def _capacity(view: SiteView) -> Iterator[str]:
    state, events = view.capacity(), view.events()
    yield _tag("h2", "Capacity K ", _badge(state["state"]))
    if state["state"] == "learning":
        yield _tag("p", f"The watch is learning. It waits for {state['waiting_for']}.")
        return
    yield _Html(plots.coefficient(view, [(parse_time(e["onset"]), e["kind"]) for e in events]))
    trend = state["trend_pct_per_month"]
    yield _tag(
        "p",
        f"Standing K {state['standing_k']:.2f}, against its {state['reference']} "
        f"({state['confidence']} confidence)",
        "" if trend is None else f"; trend {trend:+.1f}% a month",
        f"; a cleaning would win back about {state['dirt_pct']:.0f}%" if state["dirt_pct"] else "",
    )
    if events:
        yield _table(
            ("Event", "Onset", "Size", "Acknowledged"),
            [
                (
                    _badge(event["kind"]),
                    format_day(parse_time(event["onset"]), view.zone),
                    event.get("summary") or f"{event['k'] - 1:+.0%}",
                    "no" if event["id"] in state["unacknowledged"] else "yes",
                )
                for event in events[:-6:-1]
            ],
        )


def _skill(view: SiteView) -> Iterator[str]:
    skill = view.skill()
    yield _tag("h2", "Recent skill ", _badge("retrain") if skill.retrain_advised else "")
    rows = [
        (
            format_span((h + 1) * view.step_s),
            _amount(view, skill.rmse_kw[h]),
            f"{skill.skill[h]:+.0%}",
            f"{skill.coverage[h]:.0%}",
        )
        for h in SHOWN_HORIZONS
        if not np.isnan(skill.skill[h])
    ]
    if not rows:
        yield _tag("p", "No forecast has been scored yet.")
        return
    yield _table(("Ahead", "RMSE", "Skill", "In band"), rows)
    yield _tag(
        "p",
        "Skill is the share of clear-sky persistence's error that is saved.",
    )


def _inputs(view: SiteView) -> Iterator[str]:
    rows = []
    for name, state in view.forecast.inputs.items() if view.forecast else ():
        missed = view.silence(name)
        age = "never" if missed is None else f"{format_span(missed * view.step_s)} ago"
        rows.append((name, _badge(state), "last interval" if missed == 0 else age))
    yield _table(("Input", "State", "Last value"), rows)
    if aside := ", ".join(f"{count} {why}" for why, count in view.set_aside.items()):
        yield _tag("p", f"Set aside: {aside}")


def _bundle(view: SiteView) -> str:
    status = view.bundle()
    facts = {
        "Active": status["active"] + " (on probation)" * status["on_probation"],
        "Method": status["method"],
        "Trained until": status["trained_until"][:10],
        "Previous": status["previous"],
        "Last change": status["last_change"],
        "Last refusal": status["last_refusal"],
    }
    return _table((), [(name, text) for name, text in facts.items() if text])
