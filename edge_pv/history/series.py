"""A file's table as named series, and which of them is what."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.history.layout import Layout
from edge_pv.history.numbers import is_number
from edge_pv.history.vocabulary import is_share, plain, power_score, says, weather_in
from edge_pv.series.glossary import Ints

MAX_SERIES = 2000


@dataclass(frozen=True)
class Series:
    """`rows` are positions among the file's data rows, one for each of `cells`."""

    label: str
    names: set[str]
    rows: Ints
    cells: Sequence[str]


def _is_named(names: set[str], wanted: str) -> bool:
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in wanted.split("*", 4))
    bare = (re.sub(r"\s*[(\[].*", "", name) for name in names)
    return any(re.fullmatch(pattern, name, re.IGNORECASE) for name in (*names, *bare))


def gather(
    layout: Layout, rest: Iterator[list[str]], wanted: Sequence[str]
) -> tuple[list[int], list[str], list[Series]]:
    """Each data row's line number and time text, and the series that may be of use."""
    labels, kept = layout.labels, layout.values
    if len(kept) > 8:
        kept = [
            at
            for at in kept
            if power_score(labels[at]) > 0
            or weather_in(labels[at])
            or says(labels[at], "value")
            or any(_is_named(layout.names[at], name) for name in wanted)
        ] or kept[:8]
    lines, times, cells = list[int](), [], {at: list[str]() for at in kept}
    groups: dict[str, list[int]] = defaultdict(list)
    units: dict[str, str] = {}
    for line, row in layout.rows(rest):
        unit = "" if layout.unit is None else row[layout.unit].strip()
        if layout.series is not None:
            groups[name := row[layout.series].strip()].append(len(lines))
            units[name] = units.get(name) or unit
            if len(groups) > MAX_SERIES:
                raise InputError(f"it has over {MAX_SERIES} series; export fewer at a time")
        lines.append(line)
        times.append(layout.time_text(row))
        for at, column in cells.items():
            column.append(row[at] + unit if unit and is_number(row[at]) else row[at])
    cells = {at: column for at, column in cells.items() if any(map(is_number, column))}
    if layout.series is None:
        rows = np.arange(len(lines))
        return (
            lines,
            times,
            [Series(labels[at], layout.names[at], rows, c) for at, c in cells.items()],
        )
    general = [at for at in cells if says(labels[at], "value")][:1]
    found = []
    for name, members in groups.items():
        unit = units[name]
        for at in general or cells:
            column = [cells[at][member] for member in members]
            alone = len(groups) == 1 and not general
            label = name if general else labels[at] if alone else f"{name} {labels[at]}"
            names = {label} if general else {label, *layout.names[at]}
            if any(map(is_number, column)):
                found.append(
                    Series(label + f" [{unit}]" * bool(unit), names, np.array(members), column)
                )
    return lines, times, found


def choose_power(series: list[Series], wanted: Sequence[str]) -> list[Series]:
    """The series to add up as the site's power. Raises `InputError`."""
    if not series:
        raise InputError("it has no column of numbers; export a period in which the station ran")
    if wanted:
        for name in wanted:
            if not any(_is_named(one.names, name) for one in series):
                raise InputError(f"--power-column {quote(name)} matches none of {_list(series)}")
        exact = [one for one in series if one.label in wanted]
        matched = [one for one in series if any(_is_named(one.names, name) for name in wanted)]
        chosen = exact if len(exact) == len(wanted) else matched
        if len({plain(one.label) for one in chosen}) < len(chosen) and "*" not in "".join(wanted):
            raise InputError(f"{quote(wanted[0])} names two columns; end it in * to add them up")
        return chosen
    scores = [power_score(one.label) for one in series]
    best = [one for one, score in zip(series, scores, strict=True) if score == max(scores)]
    if max(scores) < 1:
        best = [one for one in best if not (weather_in(one.label) or says(one.label, "other"))]
    elif is_share(best[0].label):
        best += [one for one in series if is_share(one.label) and all(one is not b for b in best)]
    if len(best) != 1:
        raise InputError(
            f"{'several columns could be' if best else 'no column looks like'} the PV power; pick "
            f"with --power-column, once for each column to add up, from {_list(best or series)}"
        )
    return best


def _list(series: list[Series]) -> str:
    return ", ".join(quote(one.label) for one in series[:20]) + ", ..." * (len(series) > 20)
