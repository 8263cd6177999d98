"""A history's planned columns and its setpoint."""

import numpy as np
from support import DAY, FLAGS, HOUR, NOON, START, STEP, changed, cli, saved, simulate

from edge_pv import Hints, History, PlannedSpan, read_history
from edge_pv.history.days import checked_tables, neighbour_table
from edge_pv.history.plan import planned_spans

NAN = np.nan


def quarter_hours(**columns):
    columns = {name: np.array(values, float) for name, values in columns.items()}
    (count,) = {len(values) for values in columns.values()}
    return History(NOON + STEP * np.arange(count), {"power_kw": np.full(count, 2.0)} | columns)


def test_rows_that_touch_become_one_span_and_impossible_values_none():
    history = quarter_hours(
        planned_available_pct=[50, 50, 0, NAN, 150],
        planned_limit_kw=[-1, 3, 3, 3, NAN],
        planned_limit_time_pct=[NAN, NAN, NAN, 20, NAN],
    )
    assert planned_spans(history) == [
        PlannedSpan(NOON, NOON + 2 * STEP, available_pct=50),
        PlannedSpan(NOON + 2 * STEP, NOON + 3 * STEP, available_pct=0),
        PlannedSpan(NOON + STEP, NOON + 3 * STEP + 180, limit_kw=3),
    ]


def test_a_longer_step_counts_the_rows_with_nothing_planned():
    history = quarter_hours(
        planned_available_pct=[0, NAN, NAN, NAN], planned_limit_kw=[NAN, 2, 4, NAN]
    )
    tables = checked_tables(history, 10, START, 1, HOUR)
    assert {name: table[0, 13] for name, table in tables.items()} == {
        "power_kw": 2,
        "planned_available_pct": 75,
        "planned_limit_kw": 3,
        "planned_limit_time_pct": 50,
    }


def test_a_neighbour_counts_only_while_it_runs_free():
    history = quarter_hours(
        limit_kw=[2, 5, NAN, NAN],
        planned_limit_kw=[NAN, NAN, 2, NAN],
        planned_available_pct=[NAN, NAN, NAN, 50],
    )
    table = neighbour_table(history, NOON, 1, STEP)
    np.testing.assert_array_equal(table[0, :4], [NAN, 2, NAN, NAN])


def test_a_high_code_lifts_a_setpoint_and_a_negative_one_is_missing(tmp_path):
    path = saved(quarter_hours(limit_kw=[2, 65535, -999]), tmp_path / "roof.csv")
    np.testing.assert_array_equal(read_history(path).columns["limit_kw"], [2, 65535, NAN])


def test_an_export_s_setpoint_is_read_in_its_own_unit(tmp_path):
    rows = "".join(f"2026-06-01 12:{m};2400;2500\n" for m in (15, 30, 45))
    (path := tmp_path / "export.csv").write_text(f"Zeit;Leistung (W);Sollwert (W)\n{rows}")
    hints = Hints(
        timezone="UTC", power_columns=("Leistung",), weather_columns=(("limit_kw", "Sollwert"),)
    )
    assert read_history(path, hints=hints).columns["limit_kw"].tolist() == [2.5] * 3


def test_replay_has_a_column_for_what_is_delivered_only_with_limits(tmp_path):
    free, out = simulate(2, step_s=HOUR).before(NOON + DAY + HOUR), tmp_path / "out.csv"
    limited = changed(free, planned_limit_kw=np.where(free.time == NOON + DAY, 0.1, NAN))
    lines = []
    for history in (free, limited):
        cli("replay", saved(history, tmp_path / "roof.csv"), *FLAGS, "--steps", 1, "--out", out)
        lines.append(out.read_text().splitlines())
    assert lines[0][0] == "issued,start,power_kw,p10_kw,p90_kw"
    assert lines[1][0] == f"{lines[0][0]},delivered_kw"
    assert lines[1][-2] == f"{lines[0][-2]},0.10000"
