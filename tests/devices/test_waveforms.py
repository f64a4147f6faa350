"""The bench's part in sending a waveform: its guards, its retries, and RF off on every exit."""

import numpy as np
import pytest

from heirs_hil import BaseStation, Bench, DeviceError, InputError, Surface
from heirs_hil.devices import SpoiltReadingError, WaveformBaseStation, WaveformUser, peak_power

LOOP = 0.01 * np.exp(2j * np.pi * np.arange(64) / 8)


class Board(Surface):
    elements, shown = 2, None

    def apply(self, states):
        self.shown = list(states)


class Sender(WaveformUser):
    antennas, loop, starts = 1, None, 0

    def transmit(self, pilots):
        raise AssertionError("no pilot was asked for")

    def silence(self):
        self.loop = None

    def peak_power_limit(self):
        return 1e-3

    def send_waveform(self, loop, antenna):
        self.loop, self.starts = loop, self.starts + 1


class Recorder(WaveformBaseStation):
    antennas = 1

    def __init__(self, sender, failures):
        self.sender, self.failures = sender, list(failures)

    def receive(self, slots):
        raise AssertionError("no pilot was asked for")

    def receive_waveform(self, samples, antennas):
        if self.failures:
            raise self.failures.pop()
        return np.resize(self.sender.loop, (samples, 1))


def bench_with(*failures):
    sender = Sender()
    bench = Bench(Board(), Recorder(sender, failures), [sender])
    bench.surface.apply(np.array([1, 0]))
    return bench, sender


def test_a_spoilt_recording_is_taken_again_under_the_applied_pattern():
    bench, sender = bench_with(SpoiltReadingError("overflow"))
    with bench:
        with bench.surface.passing_patterns():
            bench.surface.apply(np.array([0, 0]))
        recording = bench.measure_waveform(0, LOOP, 128)
        assert (sender.starts, sender.loop, bench.surface.shown) == (2, None, [1, 0])
    np.testing.assert_array_equal(recording[:, 0], np.tile(LOOP, 2))


def test_a_waveform_after_a_sounding_goes_through_the_callers_pattern():
    bench, sender = bench_with()
    sender.transmit = lambda pilots: None
    bench.base_station.receive = lambda slots: bench.surface.applied_states().sum(keepdims=True)[None]
    with bench:
        readings = np.concatenate(list(bench.sound(0, [[0, 0], [1, 1]], np.ones((2, 1)))))
        assert readings.ravel().tolist() == [0, 2]
        assert bench.surface.applied_states().tolist() == [1, 0]
        bench.measure_waveform(0, LOOP, 128)
    assert bench.surface.shown == [1, 0]


@pytest.mark.parametrize(
    ("failures", "raised"),
    [([SpoiltReadingError("overflow")] * 3, DeviceError), ([KeyboardInterrupt()], KeyboardInterrupt)],
)
def test_rf_is_off_after_a_failure_while_the_bench_stays_open(failures, raised):
    bench, sender = bench_with(*failures)
    with bench:
        with pytest.raises(raised):
            bench.measure_waveform(0, LOOP, 128)
        assert (sender.starts, sender.loop) == (len(failures), None)


def test_a_peak_between_the_samples_counts_against_the_limit():
    # Two tones of amplitude a peak at (2a)^2. Here they do so halfway between two samples.
    loop = 0.0165 * 2 * np.cos(2 * np.pi * (np.arange(64) + 0.5) / 4)
    assert np.abs(loop).max() ** 2 < 1e-3 < 0.033**2 == pytest.approx(peak_power(loop))
    bench, sender = bench_with()
    with bench, pytest.raises(InputError, match=r"peaks at 0\.4 dBm, above the limit of 0\.0 dBm"):
        bench.measure_waveform(0, loop, 128)
    assert sender.starts == 0


def test_a_bench_with_a_plain_device_refuses_before_rf_is_on():
    class Plain(BaseStation):
        antennas, receive = 1, None

    bench = Bench(Board(), Plain(), [sender := Sender()])
    assert not bench.sends_waveforms
    with bench, pytest.raises(InputError, match=r"cannot send waveforms.*software radio"):
        bench.measure_waveform(0, LOOP, 128)
    assert sender.starts == 0
