"""Both drivers on a bad line, over real ports."""

import contextlib
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from heirs_drivers._driver_errors import DriverError, LinkLostError, NoReplyError, ProtocolError
from heirs_drivers.surfaces import HeirsDriver, OpenSourceRisDriver, StateLostError
from heirs_drivers.surfaces._serial_port import Port, find_usb_port
from heirs_hil.common._errors import InputError
from heirs_hil.twin.boards import BoardServer, HeirsBoard, OpenSourceRisBoard, SerialFaults
from support.serial_wire import Tap

BITS = np.random.default_rng(0).integers(0, 2, 256)
KINDS = ("corrupt", "drop", "double", "late", "reboot")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
transports = pytest.mark.parametrize("transport", [pytest.param("pty", marks=posix_only), "socket"])


@pytest.fixture(params=["heirs", "opensourceris"])
def board(request):
    return HeirsBoard(256) if request.param == "heirs" else OpenSourceRisBoard(boot_s=0.01)


def driver_for(board, server, timeout_s=0.01, patience_s=20):
    kind = HeirsDriver if isinstance(board, HeirsBoard) else OpenSourceRisDriver
    return kind(server.port, timeout_s=timeout_s, patience_s=patience_s)


def measure(driver, board, bits):
    """What the surface showed during the first reading that the driver vouched for."""
    for _ in range(20):
        driver.set(bits)
        seen = board.latched
        with contextlib.suppress(StateLostError):
            driver.confirm()
            return seen
    raise AssertionError("no reading was confirmed")


@pytest.mark.parametrize("kind", KINDS)
def test_each_fault_at_each_point_of_a_slot(board, kind):
    random = np.random.default_rng(1)
    with BoardServer(board, faults=SerialFaults(late_s=0.05)) as server, driver_for(board, server) as driver:
        for position in range(2 if isinstance(board, HeirsBoard) else 4):
            for side in ("request", "reply"):
                for _ in range(position):
                    server.inject("none")
                server.inject(kind, side)
                for bits in random.integers(0, 2, (2, 256)):
                    assert measure(driver, board, bits).tolist() == bits.tolist()
        assert server.injected[kind] == 2 * (position + 1)


@transports
def test_no_reading_is_kept_against_the_wrong_pattern(board, transport):
    faults = SerialFaults(0.01, 0.01, 0.01, 0.01, 0.01, late_s=0.04, boot_garbage=30, seed=5)
    patterns = np.random.default_rng(2).integers(0, 2, (400 if isinstance(board, HeirsBoard) else 200, 256))
    with (
        BoardServer(board, transport=transport, faults=faults) as server,
        driver_for(board, server) as driver,
    ):
        assert np.array_equal([measure(driver, board, bits) for bits in patterns], patterns)
    assert server.injected.total() > 15


def test_without_confirming_a_reading_would_be_wrong():
    board = HeirsBoard(256)
    with BoardServer(board) as server, driver_for(board, server, timeout_s=20) as driver:
        server.inject("reboot", "reply")
        driver.set(BITS)
        assert not board.latched.any()
        with pytest.raises(StateLostError):
            driver.confirm()


@pytest.mark.parametrize("trigger", ["none", "start", "step"])
def test_no_burst_is_kept_unless_each_state_showed_once(trigger):
    board, shown, voided = HeirsBoard(256), [], 0
    board.on_trigger_out.append(lambda step: shown.append(step.bits))
    faults = SerialFaults(0.02, 0.02, 0.02, 0.02, 0.05, late_s=0.04, seed=6)
    with BoardServer(board, faults=faults) as server, driver_for(board, server) as driver:
        for table in np.random.default_rng(3).integers(0, 2, (50, 10, 256)):
            driver.load_table(table)
            shown.clear()
            try:
                driver.start_burst(trigger=trigger)
                for _ in range({"none": 0, "start": 1, "step": 10}[trigger]):
                    board.trigger()
                assert driver.finish_burst() == 10
            except StateLostError:
                voided += 1
            else:
                assert np.array_equal(shown, table)
    assert 0 < voided < 25


def test_a_table_lost_in_a_reboot_is_not_played():
    board = HeirsBoard(256)
    with BoardServer(board) as server, driver_for(board, server) as driver:
        driver.load_table([BITS])
        board.reboot()
        with pytest.raises(StateLostError):
            driver.start_burst()
        driver.load_table([BITS])
        driver.start_burst()
        driver.finish_burst()
    assert board.latched.tolist() == BITS.tolist()


def test_a_board_that_keeps_rebooting_is_given_up():
    board = HeirsBoard(256)
    tap = Tap(board, lambda request, reply: board.reboot() or reply)
    with (
        BoardServer(tap) as server,
        driver_for(board, server) as driver,
        pytest.raises(ProtocolError, match="power"),
    ):
        driver.set(BITS)


def test_silence_is_an_error_in_bounded_time_and_never_a_success(board):
    with BoardServer(board) as server, driver_for(board, server, patience_s=1) as driver:
        driver.set(BITS)
        server.faults = SerialFaults(drop=1)
        start = time.monotonic()
        with pytest.raises(NoReplyError, match="baud rate"):
            driver.set(1 - BITS)
        assert time.monotonic() - start < 10
        server.faults = SerialFaults()
        with pytest.raises(StateLostError):
            driver.confirm()
        assert measure(driver, board, BITS).tolist() == BITS.tolist()


def test_a_line_that_never_falls_quiet_is_an_error_in_bounded_time(board, monkeypatch):
    monkeypatch.setattr("heirs_drivers.surfaces._opensourceris_driver._POWER_UP_S", 0)

    class Babbler(Tap):
        def unprompted(self):
            return b"~#OK garbage" * 50

    with BoardServer(Babbler(board, lambda request, reply: b"\n~")) as server, pytest.raises(NoReplyError):
        driver_for(board, server, patience_s=0.1).open()


@transports
def test_a_board_that_resets_and_babbles_when_the_port_opens(board, transport):
    faults = SerialFaults(reset_on_open=True, boot_garbage=3000)
    with (
        BoardServer(board, transport=transport, faults=faults) as server,
        driver_for(board, server) as driver,
    ):
        assert board.reboots >= 1
        assert measure(driver, board, BITS).tolist() == BITS.tolist()


def test_replies_left_from_an_earlier_opening_are_not_believed():
    board = HeirsBoard(256)
    tap = Tap(board)
    with BoardServer(tap) as server:
        with driver_for(board, server) as driver:
            driver.set(BITS)
        old = b"".join(reply for _, reply in tap.log)
        tap.edit = lambda request, reply: old
        with pytest.raises(NoReplyError):
            driver_for(board, server, patience_s=0.2).open()


@pytest.mark.parametrize(("kind", "rts"), [(HeirsDriver, False), (OpenSourceRisDriver, True)])
def test_the_port_is_exclusive_and_has_its_lines_set_before_it_opens(kind, rts):
    port = kind("COM3")._port.configure()
    assert (port.is_open, port.dtr, port.rts, port.exclusive) == (False, False, rts, True)


@transports
def test_an_unplugged_cable_is_one_clear_error_and_replugging_works(board, transport):
    with BoardServer(board, transport=transport) as server:
        with driver_for(board, server, timeout_s=20) as driver:
            server.faults = SerialFaults(unplug_after=server.exchanges)
            start = time.monotonic()
            with pytest.raises(LinkLostError, match="state is unknown: check the cable"):
                driver.set(BITS)
            assert time.monotonic() - start < 10
            with pytest.raises(DriverError):
                driver.confirm()
            with pytest.raises(LinkLostError):
                driver.off()
        server.start()
        with driver_for(board, server) as driver:
            assert measure(driver, board, BITS).tolist() == BITS.tolist()


@transports
def test_a_cable_unplugged_between_slots(board, transport):
    with BoardServer(board, transport=transport) as server, driver_for(board, server) as driver:
        driver.set(BITS)
        server.close()
        with pytest.raises(LinkLostError):
            driver.confirm()


def test_an_adapter_is_found_again_by_its_usb_serial_number():
    numbers = {"COM4": None, "COM7": "FT42", "COM8": "TWIN", "COM9": "TWIN"}
    ports = [SimpleNamespace(device=device, serial_number=number) for device, number in numbers.items()]
    assert find_usb_port("FT42", ports) == "COM7"
    with pytest.raises(LinkLostError, match="plug it in"):
        find_usb_port("FT43", ports)
    with pytest.raises(DriverError, match="COM8 and COM9"):
        find_usb_port("TWIN", ports)


def test_a_slow_usb_bridge_is_paid_per_frame_and_a_burst_needs_few():
    board = HeirsBoard(24)
    server = BoardServer(board, baud=115_200, latency_s=0.016)
    with server, driver_for(board, server, timeout_s=20) as driver:
        start = time.monotonic()
        driver.load_table(np.random.default_rng(4).integers(0, 2, (150, 24)))
        driver.start_burst()
        driver.finish_burst()
        assert time.monotonic() - start > 4 * 0.016 + 450 * 10 / 115_200
    assert server.exchanges == 5


@posix_only
def test_a_second_program_is_refused_the_port(board):
    with BoardServer(board, transport="pty") as server, driver_for(board, server) as first:
        first.set(BITS)
        with pytest.raises(LinkLostError, match="another program is using it; close"):
            driver_for(board, server).open()
        first.confirm()


@pytest.mark.parametrize("name", ["COM0", "COM12", r"\\.\COM12", "/dev/serial/by-id/usb-FTDI_x-if01-port0"])
def test_port_names_reach_pyserial_unchanged(name):
    assert Port(name, 115_200, 1).configure().port == name


def test_ports_that_cannot_work_say_why(tmp_path):
    with pytest.raises(LinkLostError, match="Cannot open"):
        HeirsDriver(str(tmp_path / "absent")).open()
    (tmp_path / "file").touch()
    with pytest.raises(LinkLostError, match="Cannot open"):
        HeirsDriver(str(tmp_path / "file")).open()
    with pytest.raises(DriverError, match="No serial port is named"):
        HeirsDriver("")
    with pytest.raises(DriverError, match="not a serial port"):
        HeirsDriver("loop://")


def test_the_twin_listens_on_loopback_and_refuses_impossible_chances():
    with BoardServer(HeirsBoard(8), transport="socket") as server:
        assert server.port.startswith("socket://127.0.0.1:")
    with pytest.raises(InputError):
        SerialFaults(drop=0.6, late=0.6)
