"""Three days of power, to be written out as files of every kind."""

from datetime import datetime

import numpy as np
from support import DAY, START, ZONE, simulate

TRUTH = simulate(3, start=START + 11 * DAY).only(["power_kw"])
KW = TRUTH.columns["power_kw"]
LOCAL = [datetime.fromtimestamp(time, ZONE) for time in TRUTH.time.tolist()]


def table(header, line, values=KW, times=LOCAL):
    return (
        "\n".join([header, *(line(t, v) for t, v in zip(times, values.tolist(), strict=True))])
        + "\n"
    )


def assert_truth(history, count=None):
    np.testing.assert_array_equal(history.time, TRUTH.time[:count])
    np.testing.assert_allclose(history.columns["power_kw"], KW[:count], atol=1e-3)
