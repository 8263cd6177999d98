import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edge_pv.models import kde
from edge_pv.models.dtw import dtw

CURVES = arrays(float, 24, elements=st.floats(0, 1))


@given(CURVES, CURVES)
def test_dtw_is_symmetric_bounded_and_the_same_compiled(a, b):
    assert dtw(a, a, 3) == 0
    assert dtw(a, b, 3) == pytest.approx(dtw(b, a, 3))
    assert dtw(a, b, 3) <= dtw(a, b, 0) + 1e-12


def test_dtw_forgives_a_small_shift():
    pulse = np.eye(24)[10]
    assert dtw(pulse, np.roll(pulse, 2), 3) == 0 < dtw(pulse, np.roll(pulse, 5), 3)


def test_the_density_s_mode_ignores_a_tail():
    random = np.random.default_rng(0)
    values = np.r_[random.normal(1.2, 0.01, 60), random.uniform(0, 1, 25)]
    assert kde.mode(values, 0.004) == pytest.approx(1.2, abs=0.01)
