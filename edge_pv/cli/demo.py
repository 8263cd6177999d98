import signal
import sys
import time
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click
from rich.live import Live

from edge_pv.bundle.file import Bundle, starter_bundle
from edge_pv.cli import options, reading, terminal
from edge_pv.errors import InputError
from edge_pv.history.checks import check_history
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, POWER
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone

if TYPE_CHECKING:
    from edge_pv.demo.stream import Installation

_TRAINING_DAYS, _FEWEST_TRAINING_DAYS, _BACKFILL_DAYS = 60, 14, 28
# Panels are added on this day of the stream, if enough follow for the watch to notice.
_EXPANSION_DAY, _EXPANSION_NEEDS, _EXPANSION = 2, 10, 1.3
# One of its inverters dies on this day.
_INVERTERS, _FAILING, _FAILURE_DAY = 6, "inverter 4", 8
_SECONDS_A_DAY = 5


@click.command()
@click.option("--headless", is_flag=True, help="Run at full speed, and print only scores.")
@click.option("--days", type=click.IntRange(1, 365), default=12, show_default=True)
@click.option("--history", "file", type=options.FILE, help="Stream this file's last days.")
@options.site(required=False)
@options.seed
@reading.hints
def command(
    headless: bool, days: int, file: Path | None, site: Site | None, seed: int, read: reading.Reader
) -> None:
    """Train on a station, and stream its days through a broker and the daemon."""
    from edge_pv.demo import simulation
    from edge_pv.demo.stream import installation

    if (file is None) != (site is None):
        raise click.UsageError("--history goes with --capacity-kw and --timezone")
    if file and site:
        history = read([file], site.timezone, site.capacity_kw)
        check_history(history, site)
        history = history.select(
            history.time <= min(_last_output(history) + DAY_S / 4, time.time())
        )
        click.echo(f"The station is {file}, at {site.capacity_kw:g} kW.")
    else:
        site, history = simulation.SITE, simulation.simulate(_TRAINING_DAYS + days, seed)
        history = simulation.with_inverters(history, _INVERTERS, seed)
        click.echo(f"The station is simulated: {site.capacity_kw:g} kW, under made-up weather.")
        if days >= _EXPANSION_NEEDS:
            since = history.time[0] + (_TRAINING_DAYS + _EXPANSION_DAY) * DAY_S
            history = simulation.scale_power(history, since, _EXPANSION)
            click.echo(f"On day {_EXPANSION_DAY + 1} it gains {_EXPANSION - 1:.0%}, unreported.")
            since = history.time[0] + (_TRAINING_DAYS + _FAILURE_DAY) * DAY_S
            history = simulation.scale_device(history, _FAILING, since, 0)
            click.echo(f"On day {_FAILURE_DAY + 1}, {_FAILING} of its {_INVERTERS} dies.")
    if not len(history):
        raise InputError(
            "the history lies in the future; check its times, and this machine's clock"
        )
    age = (history.time[-1] - history.time) / DAY_S - days
    bundle = _train(history.select((age >= 0) & (age < _TRAINING_DAYS)), site, seed)
    past = history.select((age >= 0) & (age < _BACKFILL_DAYS))
    # So that the broker and the daemon are stopped too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with installation(site, bundle, past, history.default_step_min) as made:
        click.echo(f"The broker is at {made.broker}, and the status page at {made.page}")
        live = not headless and terminal.console().is_terminal
        _show(made, history.select(age < 0), find_zone(site.timezone), live)
        if live:
            click.pause("The status page stays up until you press a key.")


def _last_output(history: History) -> float:
    producing = history.time[history.columns[POWER] > 0]
    return float(producing[-1] if len(producing) else history.time[-1])


def _train(history: History, site: Site, seed: int) -> Bundle:
    from edge_pv.training.pipeline import train
    from edge_pv.training.recipe import Recipe

    if len(set(history.time[history.columns[POWER] > 0] // DAY_S)) < _FEWEST_TRAINING_DAYS:
        click.echo("Too little comes before those days to train on, so the starter bundle is used.")
        return starter_bundle()
    with terminal.progress() as report:
        return train(history, site, Recipe(size=32, generations=4), seed=seed, progress=report)


def _show(made: "Installation", history: History, zone: tzinfo, live: bool) -> None:
    from edge_pv.demo.display import Display

    display, console = Display(history, zone, made.step_s), terminal.console()
    with Live(console=console, auto_refresh=False) as screen:
        for count, forecast in enumerate(made.stream(history), 1):
            display.take(forecast)
            while made.events:
                event = made.events.pop(0)
                console.print(
                    f"Event: {event['kind']} from {event['onset'][:10]}: {event['summary']}"
                )
            if live:
                screen.update(display.draw(console.width), refresh=True)
                time.sleep(_SECONDS_A_DAY * made.step_s / DAY_S)
            elif count * made.step_s % DAY_S == 0:
                day = datetime.fromtimestamp(display.issued - DAY_S / 2, zone)
                console.print(f"{day:%F}  {display.score(display.issued - DAY_S)}")
    click.echo(f"Score: {display.score()}")
