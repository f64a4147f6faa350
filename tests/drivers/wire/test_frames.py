"""Properties of the frame parser, and of the board models under arbitrary bytes."""

import numpy as np
from hypothesis import given, settings, strategies as st

from heirs_drivers.wire._frames import MAX_BODY_BYTES, FrameParser, encode_frame
from heirs_drivers.wire._protocol import pack, signature, unpack
from heirs_hil.twin.boards import HeirsBoard, OpenSourceRisBoard
from support import serial_wire as wire

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
awkward = st.lists(st.sampled_from(b"\x7e\x7d\x5e\x5d\n") | st.integers(0, 255), max_size=60).map(bytes)
bodies = awkward.filter(bool)


def test_checksums_give_their_catalogue_values():
    assert encode_frame(b"123456789") == b"\x7e123456789\x26\x39\xf4\xcb\x7e"
    assert signature(b"123456789") == 0x31C3


@seeded
@given(bodies)
def test_frames_are_as_specified(body):
    assert encode_frame(body) == wire.frame(body)


@seeded
@given(st.lists(st.tuples(awkward, bodies), max_size=4), st.integers(1, 40))
def test_every_frame_is_found_among_garbage_however_the_stream_is_cut(parts, size):
    stream = b"".join(garbage + wire.frame(body) for garbage, body in parts)
    parser = FrameParser()
    found = [body for at in range(0, len(stream), size) for body in parser.feed(stream[at : at + size])]
    assert found == [body for _, body in parts]


@settings(seeded, max_examples=25)
@given(bodies)
def test_no_flipped_bit_or_lost_byte_gives_a_frame(body):
    frame = wire.frame(body)
    for at in range(1, len(frame) - 1):
        assert FrameParser().feed(frame[:at] + frame[at + 1 :]) == []
        for bit in range(8):
            assert FrameParser().feed(frame[:at] + bytes([frame[at] ^ 1 << bit]) + frame[at + 1 :]) == []


@seeded
@given(st.lists(st.tuples(awkward, st.integers(1, 300)), max_size=6))
def test_arbitrary_bytes_leave_memory_bounded_and_the_parser_ready(chunks):
    parser = FrameParser()
    for chunk, repeats in chunks:
        parser.feed(chunk * repeats)
        assert len(parser.pending) < 2 * MAX_BODY_BYTES + 10
    assert parser.feed(wire.frame(b"next")) == [b"next"]


def test_the_size_limit_is_exact_even_when_every_byte_is_escaped():
    for filler in (b"a", b"\x7e"):
        for extra, expected in ((0, [filler * MAX_BODY_BYTES]), (1, [])):
            frame, parser = wire.frame(filler * (MAX_BODY_BYTES + extra)), FrameParser()
            assert parser.feed(frame[:-1]) + parser.feed(frame[-1:]) == expected


@seeded
@given(st.lists(st.integers(0, 1), min_size=1, max_size=70))
def test_a_pattern_is_a_big_endian_number_whose_bit_n_is_position_n(bits):
    packed = pack(np.array(bits, np.uint8))
    assert int.from_bytes(packed, "big") == sum(bit << position for position, bit in enumerate(bits))
    assert unpack(packed, len(bits)).tolist() == bits


@seeded
@given(st.lists(st.tuples(st.integers(0, 9), st.binary(max_size=12)), max_size=8))
def test_the_model_answers_any_sound_frame(requests):
    host = wire.RawHost(HeirsBoard(13, table_bytes=40))
    host.ask(wire.HELLO)
    for command, payload in requests:
        assert host.ask(command, payload).result in (wire.OK, wire.BAD_REQUEST)


@seeded
@given(st.lists(awkward, max_size=5))
def test_garbage_never_moves_an_element(chunks):
    for board in (HeirsBoard(13), OpenSourceRisBoard()):
        assert [board.receive(chunk) for chunk in chunks] == [b""] * len(chunks)
        assert not board.latched.any()
