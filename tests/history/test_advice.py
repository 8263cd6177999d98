"""Each error of the reader that names a flag is met here, and its advice is followed."""

import ast
import re
import shlex
import sys
from datetime import timedelta

import numpy as np
import pytest
from support import FLAGS, ROOT, cli
from tables import KW, LOCAL, TRUTH, table

from edge_pv import InputError, read_history

ZONE = "--timezone Europe/Zurich"
HOUR = timedelta(hours=1)


def simple(header, cells="{v}", time="%F %R", **options):
    return table(header, lambda t, v: f"{t:{time}},{cells.format(v=v, half=v / 2)}", **options)


TWINS = simple("Time,PV (kW),PV (kW)", "{half},{half}")
# A file, the flags that it is refused with, a part of the advice, and the flags that follow it.
CASES = [
    (simple("Time,PV (kW)"), "", ZONE.replace(" ", ", such as "), ZONE),
    (simple("Time,PV"), ZONE, "--unit W, kW", f"{ZONE} --unit kW"),
    (
        simple("Time,PV (kW)", time="%d/%m/%Y %R", values=KW[:96], times=LOCAL[:96]),
        ZONE,
        "--date-order dmy",
        f"{ZONE} --date-order dmy",
    ),
    (
        table("Time;PV (W)", lambda t, v: f"{t:%F %R};{1000 * v:_.0f}".replace("_", ".")),
        ZONE,
        "--decimal comma",
        f"{ZONE} --decimal comma",
    ),
    (simple("Time,A (kW),B (kW)", "1,{v}"), ZONE, "'B (kW)'", f"{ZONE} --power-column 'B (kW)'"),
    (
        simple(f"Time,A (kW),{'Long ' * 20}(kW)", "1,{v}"),
        f"{ZONE} --power-column C",
        f"'{'Long ' * 20}(kW)'",
        f"{ZONE} --power-column '{'Long ' * 20}(kW)'",
    ),
    (TWINS, ZONE, "'column 3'", f"{ZONE} --power-column 'column 2' --power-column 'column 3'"),
    (TWINS, f"{ZONE} --power-column PV", "--power-column 'PV*'", f"{ZONE} --power-column 'PV*'"),
    (
        simple("Time,PV (kW),Out (kW)", "3 of 4,{v}"),
        ZONE,
        "--power-column",
        f"{ZONE} --power-column Out",
    ),
    (
        simple("Time,Zone,PV (kW)", "UTC+01:00,{v}"),
        ZONE,
        "--drop-column 'Zone'",
        f"{ZONE} --drop-column 'Zone'",
    ),
    (
        table("Time,Zone,PV (kW)", lambda t, v: f"{t - HOUR:%F %R},UTC+01:00,{v}"),
        ZONE,
        "--timezone Etc/GMT-1",
        "--timezone Etc/GMT-1",
    ),
    (
        table(
            "Time,PV (kW)",
            lambda t, v: f"{t + HOUR:%F %R},{v}",
            KW.reshape(-1, 4).mean(axis=1),
            LOCAL[::4],
        ),
        "--timezone Europe/London",
        "--label end",
        f"{ZONE} --label end",
    ),
    (
        table(
            "Sent,Made,PV (kW)", lambda t, v: f"{f'{t:%F %R}' if t.day < 13 else '-'},{t:%F %R},{v}"
        ),
        ZONE,
        "--time-column",
        f"{ZONE} --time-column Made",
    ),
    (
        simple("Time,PV (kW)"),
        f"{ZONE} --time-column Date",
        "'column 1'",
        f"{ZONE} --time-column 'column 1'",
    ),
]


def run(tmp_path, text, flags, fails=False):
    (tmp_path / "in.csv").write_text(text)
    return cli(
        "import",
        tmp_path / "in.csv",
        *shlex.split(flags),
        "--out",
        tmp_path / "out.csv",
        fails=fails,
    )


@pytest.mark.parametrize(("text", "refused", "advice", "followed"), CASES, ids=range(len(CASES)))
def test_the_advice_works(tmp_path, text, refused, advice, followed):
    assert advice in run(tmp_path, text, refused, fails=True)
    run(tmp_path, text, followed)
    history = read_history(tmp_path / "out.csv")
    count = len(history) * history.spacing_s // 900
    truth = KW[:count].reshape(len(history), -1).mean(axis=1)
    assert history.time[0] == TRUTH.time[0]
    np.testing.assert_allclose(history.columns["power_kw"], truth, atol=1e-3)


def test_no_message_that_names_a_flag_lacks_a_case(tmp_path, monkeypatch):
    advising = {
        (str(path), range(node.lineno, node.end_lineno + 1))
        for path in (ROOT / "edge_pv/history").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Raise) and re.search(r"--\w|\{(flag|options)\}", ast.unparse(node))
    }
    raised = []

    def note_where(_error, _text):
        raised.append((sys._getframe(1).f_code.co_filename, sys._getframe(1).f_lineno))

    monkeypatch.setattr(InputError, "__init__", note_where)
    for text, refused, *_ in CASES:
        run(tmp_path, text, refused, fails=True)
    assert len(advising) > 10
    assert not [a for a in advising if not any(f == a[0] and n in a[1] for f, n in raised)]


def test_a_reference_that_needs_a_flag_is_imported_first(tmp_path):
    run(tmp_path, simple("Time,PV"), f"{ZONE} --unit kW")
    replay = "replay", tmp_path / "out.csv", *FLAGS, "--out", tmp_path / "f.csv", "--reference"
    assert "edge-pv import" in cli(*replay, tmp_path / "in.csv", fails=True)
    assert "Wrote 288" in cli(*replay, tmp_path / "out.csv")
