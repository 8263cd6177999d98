"""The status page of one site."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from edge_pv.forecast.energy import EVENING
from edge_pv.forecast.result import NEXT_HOUR, REST_OF_TODAY, TOMORROW, WEATHER_FORECAST, Forecast
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web import attention, plots
from edge_pv.gateway.web.device_section import device_section
from edge_pv.gateway.web.markup import (
    Html,
    amount,
    badge,
    legend,
    page,
    power_unit,
    rough_energy,
    table,
    tag,
)
from edge_pv.gateway.wire import payloads
from edge_pv.series.glossary import SHOWN_HORIZONS
from edge_pv.series.times import format_day, format_span, parse_time

_POINTS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"
_DELIVERED = {"delivered": "delivered under the limit"}
# The schedule's table has this many rows at most.
_SHOWN_SPANS = 8


def site_page(view: SiteView, listed: bool) -> str:
    last = view.forecast
    about = f"{amount(view, view.site.capacity_kw)} · {view.site.timezone}"
    if last:
        about += f" · issued {datetime.fromtimestamp(last.issued, view.zone):%d %b %Y, %H:%M}"
    back = Html('<a href="../">All sites</a>' if listed else "")
    waiting = tag("section", tag("p", "No forecast yet: it waits for the first readings."))
    warnings = [*attention.problems(view), last and last.array_reason]
    return page(
        view.id,
        tag("header", back, tag("h1", view.id, " ", badge(attention.state(view))), tag("p", about)),
        *(tag("p", text[0].upper() + text[1:], kind="problem") for text in warnings if text),
        *(_forecast(view, last) if last else [waiting]),
        *_schedule(view),
        *device_section(view),
        tag(
            "div",
            tag("section", *_array(view)),
            tag("section", *_losses(view)),
            tag("section", *_capacity(view)),
            tag("section", *_skill(view)),
            tag("section", tag("h2", "Inputs"), *_inputs(view)),
            tag("section", tag("h2", "Bundle"), _bundle(view)),
            kind="columns",
        ),
    )


def _forecast(view: SiteView, last: Forecast) -> Iterator[str]:
    unit, _ = power_unit(view.site.capacity_kw)
    energies, limited = last.energies(view.zone), last.delivered().energies(view.zone)
    figures = {"Forecast now": ((last.power_kw[0], last.p10_kw[0], last.p90_kw[0]), "")}
    spans = {"Next hour": NEXT_HOUR, "Rest of today": REST_OF_TODAY, "Tomorrow": TOMORROW}
    figures |= {name: (energies[span], "h") for name, span in spans.items()}
    delivered = {"Forecast now": last.delivered_kw[0]}
    delivered |= {name: limited[span].kwh for name, span in spans.items()}
    tiles = []
    for name, (values, per) in figures.items():
        middle, low, high = (amount(view, value, per) for value in values)
        band = f"{low.split()[0]} to {high}"
        given = amount(view, delivered[name], per)
        cut = "" if given == middle else tag("p", f"{given} delivered")
        tiles.append(tag("section", tag("p", name), tag("b", middle), tag("p", band), cut))
    yield tag("div", *tiles, kind="tiles")
    yield tag(
        "section",
        tag("h2", f"Today's power [{unit}]"),
        Html(plots.today(view, last)),
        legend(
            measured="measured",
            forecast="forecast",
            band="p10 to p90",
            earlier="forecast an hour before",
            **(_DELIVERED if plots.is_limited(view, last, 0) else {}),
        ),
    )
    basis = (
        "the weather forecast"
        if WEATHER_FORECAST in last.sources
        else "recent days alone, with no weather forecast"
    )
    tomorrow = (
        tag("h2", f"Tomorrow's power [{unit}]"),
        Html(plots.tomorrow(view, last)),
        legend(**_DELIVERED) if plots.is_limited(view, last, 1) else "",
        tag("p", f"From {basis}."),
    )
    days = (
        tag("h2", f"The last two weeks [{unit}h]"),
        Html(plots.fortnight(view, last)),
        legend(
            made="made",
            partly="with gaps",
            evening=f"forecast at {EVENING}:00 the day before, p10 to p90",
        ),
    )
    yield tag("div", tag("section", *tomorrow), tag("section", *days), kind="columns")


def _schedule(view: SiteView) -> Iterator[str]:
    if not (spans := view.planned()):
        return

    def moment(time: float) -> str:
        return f"{datetime.fromtimestamp(time, view.zone):%d\xa0%b\xa0%Y %H:%M}"

    rows = [
        (
            moment(span.start),
            moment(span.end),
            "" if span.available_pct is None else f"{span.available_pct:.3g}%",
            "" if span.limit_kw is None else amount(view, span.limit_kw),
        )
        for span in spans[:_SHOWN_SPANS]
    ]
    later = len(spans) - len(rows)
    yield tag(
        "section",
        tag("h2", "Schedule"),
        table(("From", "Until", "Available", "Limit"), rows),
        tag("p", f"And {later} more.") if later else "",
    )


def _array(view: SiteView) -> Iterator[str]:
    array, shade = view.array(), view.shade_map()
    yield tag("h2", "Array ", badge(array["state"]))
    if array["available_pct"] < 100 or array["lost_today_kwh"]:
        lost = rough_energy(view, array["lost_today_kwh"])
        yield tag("p", f"{array['available_pct']}% is available, and {lost} were lost today.")
    if array["planes"]:
        rows = [(*_facing(plane), amount(view, plane["capacity_kw"])) for plane in array["planes"]]
        yield table(("Facing", "Tilt", "Size"), rows)
    if shade is None:
        yield tag(
            "p", "Its planes and shade are learned from a few clear days, which it waits for."
        )
        return
    yield Html(plots.shade(shade))
    yield legend(
        shade0="free", shade1="over 10% lost", shade2="30%", shade3="60%", unknown="not yet seen"
    )
    limit = f" It clips at {amount(view, array['clipping_kw'])}." if array["clipping_kw"] else ""
    yield tag(
        "p",
        f"Shade over the sun's path, by its height [°]. "
        f"It takes {array['shade_loss_pct'] or 0:.0f}% of a clear day. "
        f"{array['sure_pct']}% of the year is known.{limit}",
    )


def _facing(plane: payloads.Plane) -> tuple[str, str]:
    """Its direction and its tilt. The azimuth of a plane that lies nearly flat is mere noise."""
    tilt, azimuth = plane["tilt"], plane["azimuth"]
    if plane["tracking"]:
        return f"the sun, on {plane['tracking']} trackers", "varies"
    return "up" if tilt < 5 else f"{_POINTS[round(azimuth / 45) % 8]}, {azimuth}°", f"{tilt}°"


def _losses(view: SiteView) -> Iterator[str]:
    losses = view.recent_losses()
    yield tag("h2", "Snow, outages and limits")
    if not losses:
        yield tag("p", "None in the last four weeks.")
        return

    def moment(time: int) -> str:
        is_now = view.forecast and time == view.forecast.issued
        return "now" if is_now else f"{datetime.fromtimestamp(time, view.zone):%d\xa0%b %H:%M}"

    rows = [
        (badge(one.cause), moment(one.start), moment(one.end), rough_energy(view, one.kwh))
        for one in losses[:-9:-1]
    ]
    yield table(("Cause", "From", "Until", "Cost"), rows)
    total = rough_energy(view, sum(one.kwh for one in losses))
    yield tag(
        "p", f"About {total} in four weeks. For snow and outages, the usual weather is assumed."
    )


def _capacity(view: SiteView) -> Iterator[str]:
    state, events = view.capacity(), view.events()
    yield tag("h2", "Capacity K ", badge(state["state"]))
    if state["state"] == "learning":
        yield tag("p", f"The watch is learning. It waits for {state['waiting_for']}.")
        return
    of_site = [event for event in events if not event.get("device")]
    yield Html(plots.coefficient(view, [(parse_time(e["onset"]), e["kind"]) for e in of_site]))
    reference = "own clear days" if state["reference"] == "envelope" else state["reference"]
    trend = state["trend_pct_per_month"]
    yield tag(
        "p",
        f"Standing K {state['standing_k']:.2f}, against its {reference} "
        f"({state['confidence']} confidence)",
        "" if trend is None else f"; trend {trend:+.1f}% a month",
        f"; a cleaning would win back about {state['dirt_pct']:.0f}%" if state["dirt_pct"] else "",
    )
    if events:
        yield table(
            ("Event", "Onset", "Size", "Seen"),
            [
                (
                    badge(event["kind"]),
                    tag("time", format_day(parse_time(event["onset"]), view.zone)),
                    event.get("summary") or f"{event['k'] - 1:+.0%}",
                    "no" if event["id"] in state["unacknowledged"] else "yes",
                )
                for event in events[:-6:-1]
            ],
        )


def _skill(view: SiteView) -> Iterator[str]:
    skill = view.skill()
    yield tag("h2", "Recent skill ", badge("retrain") if skill.retrain_advised else "")
    rows = [
        (
            format_span((h + 1) * view.step_s),
            amount(view, skill.rmse_kw[h]),
            f"{skill.skill[h]:+.0%}",
            f"{skill.coverage[h]:.0%}",
        )
        for h in SHOWN_HORIZONS
        if not np.isnan(skill.skill[h])
    ]
    if not rows:
        yield tag("p", "No forecast has been scored yet.")
        return
    yield table(("Ahead", "RMSE", "Skill", "In band"), rows)
    yield tag(
        "p",
        "Skill is the share of clear-sky persistence's error that is saved.",
    )


def _inputs(view: SiteView) -> Iterator[str]:
    rows = []
    for name, state in view.forecast.inputs.items() if view.forecast else ():
        missed = view.silence(name)
        age = "never" if missed is None else f"{format_span(missed * view.step_s)} ago"
        rows.append((name, badge(state), "last interval" if missed == 0 else age))
    yield table(("Input", "State", "Last value"), rows)
    if aside := ", ".join(f"{count} {why}" for why, count in view.set_aside.items()):
        yield tag("p", f"Set aside: {aside}")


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
    return table((), [(name, text) for name, text in facts.items() if text])
