"""A file's table as named series, and which of them is what."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from edge_pv.errors import InputError, choose, quote
from edge_pv.history.hints import Hints, is_named
from edge_pv.history.vocabulary import is_no_quantity, is_share, power_score, says, weather_in
from edge_pv.series.glossary import COLUMNS, DEVICE_PREFIX, POWER, Floats, Ints

# Long enough that a name in a message can be copied into a flag.
_WHOLE_NAME = 300


@dataclass(frozen=True, eq=False)
class Series:
    """`cells` are text or numbers, and `rows` their positions among the table's data rows."""

    label: str
    names: set[str]
    rows: Ints
    cells: Sequence[str] | Floats

    def is_named(self, *wanted: str) -> bool:
        return is_named({self.label, *self.names}, *wanted)


@dataclass(frozen=True)
class Table:
    """Whatever its layout was.

    Attributes
    ----------
    lines, times
        Each data row's line number in the file, and its time's text.
    offered
        The labels of all that the file holds, read or not.
    zone
        The label of the column that states the times' zone, and its first cell.
    """

    lines: Sequence[int]
    times: Sequence[str]
    time_label: str
    series: list[Series]
    offered: list[str]
    zone: tuple[str, str] | None = None


def candidates(table: Table, hints: Hints) -> list[Series]:
    """The series that may be quantities. One of money or ids is only if it is named in full."""
    in_full = [
        name
        for name in (*hints.power_columns, *dict(hints.weather_columns).values())
        if "*" not in name
    ]
    return [
        one
        for one in table.series
        if not one.is_named(*hints.drop_columns)
        and (
            one.label.lower().startswith(DEVICE_PREFIX)
            or one.label in in_full
            or not is_no_quantity(one.label)
        )
    ]


def choose_power(series: list[Series], wanted: Sequence[str]) -> list[Series]:
    """The series to add up as the site's power. Raises `InputError`."""
    if not series:
        raise InputError(
            "it has no column of power or energy; export a period in which the station ran"
        )
    if wanted:
        return named_series(series, wanted, "--power-column")
    scores = [power_score(one.label) for one in series]
    best = [one for one, score in zip(series, scores, strict=True) if score == max(scores)]
    if max(scores) < 1:
        best = [
            one
            for one in best
            if not (weather_in(one.label) or says(one.label, "other") or says(one.label, "usage"))
        ]
    elif is_share(best[0].label):
        best += [one for one in series if is_share(one.label) and one not in best]
    if len(best) != 1:
        raise InputError(
            f"{'several columns could be' if best else 'no column looks like'} the PV power; pick "
            f"with --power-column, once for each column to add up, from {_list(best or series)}"
        )
    return best


def named_series(series: list[Series], wanted: Sequence[str], flag: str) -> list[Series]:
    """Those that the user means by `flag`. Raises `InputError`."""
    chosen: list[Series] = []
    for name, times in Counter(wanted).items():
        found = _find(series, name, flag)
        if "*" not in name and len(found) > max(times, len({one.label for one in found})):
            raise InputError(
                f"{quote(name)} names {len(found)} columns; add them up with {flag} "
                f"{quote(name + '*', _WHOLE_NAME)}, or pick from {_list(found)}"
            )
        chosen += [one for one in found if one not in chosen]
    return chosen


def choose_weather(series: list[Series], named: Sequence[tuple[str, str]]) -> dict[str, Series]:
    """By the glossary's names: those that the user has named, then those whose headers tell."""
    weather = {}
    for quantity, name in named:
        choose("the weather quantity", quantity, {n: n for n in COLUMNS if n != POWER})
        weather[quantity] = _find(series, name, "--weather-column")[0]
    for one in sorted(series, key=lambda one: weather_in(one.label) != one.label):
        if (found := weather_in(one.label)) and one not in weather.values():
            weather.setdefault(found, one)
    return weather


def _find(series: list[Series], name: str, flag: str) -> list[Series]:
    exact = [one for one in series if one.label == name]
    if not (found := exact or [one for one in series if one.is_named(name)]):
        raise InputError(f"{flag} {quote(name)} matches nothing; pick from {_list(series)}")
    return found


def _list(series: list[Series]) -> str:
    """Columns that share a label are told apart by their places."""
    counts = Counter(one.label for one in series)

    def name(one: Series) -> str:
        label = quote(one.label, _WHOLE_NAME)
        places = [text for text in one.names if text.startswith("column ")]
        return f"{places[0]!r} ({one.label[:60]})" if counts[one.label] > 1 and places else label

    return ", ".join(map(name, series[:20])) + ", ..." * (len(series) > 20)
