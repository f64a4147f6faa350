"""The I/Q demodulator on captures built here from closed forms."""

import numpy as np
import pytest

from heirs_hil.devices.hardware._iq_captures import _burst_order
from heirs_hil.devices.hardware._iq_pilot import PERIOD, demodulate, waveform

DWELL = 187


def capture(generator, slots, offset, noise):
    is_reference = _burst_order(slots)
    gains = np.where(is_reference, 1.5, generator.standard_normal((len(is_reference), 2)) @ [1, 1j] / 2**0.5)
    spectrum = np.fft.fft(waveform() / np.sqrt(np.mean(abs(waveform()) ** 2)))
    period = np.fft.ifft(
        spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(PERIOD) * generator.uniform(0, PERIOD))
    )
    n = np.arange(DWELL * len(gains))
    samples = gains[n // DWELL] * period[n % PERIOD] * np.exp(2j * np.pi * (offset * n + generator.random()))
    samples += np.sqrt(noise * PERIOD) * generator.standard_normal((len(n), 2)) @ [1, 1j]
    return demodulate(samples, DWELL * np.arange(len(gains)) + 20, 2, is_reference), gains


@pytest.mark.parametrize("slots", [1, 8, 150])
@pytest.mark.parametrize("offset", [0, 7e-5, -0.45 / PERIOD])
def test_start_offset_and_phase_are_removed(slots, offset):
    found, gains = capture(np.random.default_rng(slots), slots, offset, 0)
    np.testing.assert_allclose(found.gains, gains, atol=1e-5)
    assert found.offset == pytest.approx(offset, abs=1e-9)


def test_at_10_db_the_error_is_that_of_the_noise_alone():
    generator = np.random.default_rng(0)
    for _ in range(10):
        found, gains = capture(generator, 150, generator.uniform(-0.4, 0.4) / PERIOD, 0.1)
        assert np.mean(abs(found.gains - gains) ** 2) == pytest.approx(0.1, rel=0.3)
        assert found.noise == pytest.approx(0.1, rel=0.1)
