"""The list of a daemon's sites."""

from html import escape

from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web import attention
from edge_pv.gateway.web.markup import Html, amount, badge, page, table, tag


def list_page(views: list[SiteView]) -> str:
    rows, ranked = [], attention.ranked(views)
    for view, state in ranked:
        last, capacity = view.forecast, view.capacity()
        rows.append(
            (
                Html(f'<a href="sites/{escape(view.id)}">{escape(view.id)}</a>'),
                badge(state),
                amount(view, last.power_kw[0]) if last else "",
                "learning" if capacity["state"] == "learning" else f"{capacity['standing_k']:.2f}",
            )
        )
    troubled = sum(state in attention.URGENT for _, state in ranked)
    summary = tag("p", f"{len(views)} sites; needing attention: {troubled}")
    listed = table(("Site", "State", "Forecast now", "Standing K"), rows)
    return page("Sites", tag("header", tag("h1", "Sites"), summary), tag("section", listed))
