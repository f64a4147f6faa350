"""Whatever bytes arrive, the parsers end, raise only their own error, and read a bounded amount."""

import contextlib
import io

import pytest
from hypothesis import given, settings, strategies as st
from pyvisa import util

from heirs_drivers._driver_errors import NoReplyError, ProtocolError
from heirs_drivers.instruments._scpi_replies import error_code, numbers, read_block
from heirs_hil.twin import instruments as emulated
from heirs_hil.twin.instruments._scpi_emulator import split_message
from support.dialects import EMULATORS, GENERATORS, NETWORK_ANALYSERS, SIGNAL_ANALYSERS
from support.instruments import FixedAir

quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)
block_like = st.lists(
    st.sampled_from([b"#", b"(", b")", b"0", b"1", b"9", b"-", b"\n"]) | st.binary(max_size=3)
)


class Wire(io.BytesIO):
    asked = 0

    def exactly(self, count):
        self.asked += count
        if len(data := self.read(count)) < count:
            raise NoReplyError
        return data


@quick
@given(st.sampled_from([b"", b"#", b"#(", b"#9"]), block_like, st.none() | st.integers(0, 2000))
def test_any_bytes_give_a_payload_or_a_driver_error_within_the_cap(start, parts, expected):
    wire = Wire(start + b"".join(parts))
    with contextlib.suppress(ProtocolError, NoReplyError):
        payload = read_block(wire.exactly, expected=expected, limit=1000)
        assert wire.getvalue()[: wire.tell()].endswith(payload)
        assert expected in (None, len(payload))
    assert wire.asked <= 1000 + 24


@quick
@given(st.binary(max_size=300), st.binary(max_size=5))
def test_a_block_written_by_pyvisa_is_read_to_its_last_byte_and_no_further(payload, rest):
    wire = Wire(util.to_ieee_block(payload, "B") + rest)
    assert read_block(wire.exactly) == payload
    assert wire.read() == rest


@quick
@given(st.text("0123456789+-.eE,\"' NAIF_\xb2") | st.text())
def test_any_text_gives_valid_numbers_or_a_protocol_error(text):
    with contextlib.suppress(ProtocolError):
        assert (abs(numbers(text)) < 9.8e37).all()
    with contextlib.suppress(ProtocolError):
        assert isinstance(error_code(text), int)


@pytest.mark.parametrize(
    ("entry", "code"), [('+0,"No error"', 0), ("0,No error", 0), ('-1.13E+02,"Undefined header"', -113)]
)
def test_error_codes_are_read_as_numbers(entry, code):
    assert error_code(entry) == code


HEADERS = (
    "FORM SENS1:SWE:POIN CALC1:PAR:SEL CALC1:PAR9:DEF? CALC1:DATA? MMEM:DATA RAD:ARB:WAV ROUT:CLOS FETC:WAV0?"
)


@quick
@given(st.sampled_from(["", *HEADERS.split()]), block_like, st.sampled_from([b"", b"'a',#1", b"\r"]))
def test_no_line_crashes_an_emulated_instrument(header, parts, extra):
    instruments = [
        *(kind(FixedAir()) for kind in map(EMULATORS.get, NETWORK_ANALYSERS)),
        *(kind() for kind in map(EMULATORS.get, GENERATORS)),
        *(kind(lambda _: None) for kind in map(EMULATORS.get, SIGNAL_ANALYSERS)),
        emulated.EmulatedKeysightSwitch(),
    ]
    if message := split_message(header.encode() + b" " + extra + b"".join(parts) + b"\n"):
        for instrument in instruments:
            instrument.execute(message[0])
            assert instrument.execute([b"*IDN?"]) == instrument.identity.encode() + b"\n"
