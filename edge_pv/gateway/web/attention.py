"""Which sites need looking after, and how urgently."""

from edge_pv.gateway.outputs.site_view import SiteView

# The states that need attention, the most urgent first.
URGENT = "offline", "off", "partly off", "problem", "capacity changed", "degraded", "snow"


def problems(view: SiteView) -> list[str]:
    return view.problems + ([] if view.online else ["there is no connection to the broker"])


def state(view: SiteView) -> str:
    last = view.forecast
    holds = {
        "offline": not view.online,
        "off": last and last.array_state == "off",
        "partly off": view.running_share < 1,
        "problem": view.problems,
        "capacity changed": view.open_changes,
        "degraded": last and last.degraded,
        "snow": last and last.array_state == "snow",
        "waiting": last is None,
        "curtailed": last and last.array_state == "curtailed",
        "warming up": last and last.warming_up,
    }
    return next((name for name, it_holds in holds.items() if it_holds), "ok")


def ranked(views: list[SiteView]) -> list[tuple[SiteView, str]]:
    """Each with its state. Those that need attention come first, and the rest keep their order."""
    states = [(view, state(view)) for view in views]
    return sorted(states, key=lambda pair: (*URGENT, pair[1]).index(pair[1]))
