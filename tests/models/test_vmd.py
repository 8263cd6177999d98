import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from vmdpy import VMD

from edge_pv.models.vmd import Vmd
from edge_pv.training.batch_vmd import converge, decompose_all

FIVE = Vmd(np.array([0.0, 0.04, 0.12, 0.25, 0.4]), 500.0)
TIME = np.arange(192)
TONES = 0.7 + 0.3 * np.cos(0.5 * TIME) + 0.2 * np.cos(1.9 * TIME + 1)


@given(arrays(float, 192, elements=st.floats(0, 2)))
def test_modes_and_residual_sum_to_the_window(window):
    rows = FIVE.decompose(window)
    np.testing.assert_allclose(rows.sum(axis=0), window, atol=1e-9)
    np.testing.assert_allclose(FIVE.decompose(window, 16), rows[:, -16:], atol=1e-9)


def test_the_converged_modes_are_vmdpy_s():
    theirs, _, centres = VMD(TONES, 500, 0, 3, 0, 1, 1e-12)
    ours = converge(TONES[None], 3, 500.0, 1e-10)[0]
    np.testing.assert_allclose(ours, centres[-1], atol=1e-4)
    np.testing.assert_allclose(Vmd(ours, 500.0).decompose(TONES)[:-1], theirs, atol=2e-3)


@pytest.mark.parametrize("vmd", [FIVE, Vmd(np.empty(0), 500.0)])
def test_the_batch_kernel_equals_the_gateway_s(vmd):
    windows = np.vstack([np.random.default_rng(0).random((20, 192)), np.zeros(192), np.ones(192)])
    single = [vmd.decompose(window, 16) for window in windows]
    np.testing.assert_allclose(decompose_all(vmd, windows, 16), single, atol=1e-7)
