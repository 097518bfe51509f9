import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmvsd.net.uplink.dns.message import (
    MAX_ADDRESSES,
    Answer,
    NoAnswer,
    Question,
    decode_reply,
    encode_query,
    parse_name,
)
from tests.net.uplink.name_server import emptied, honest_reply

QUESTION = Question(parse_name("Video.test."), 4)
QUERY = encode_query(7, QUESTION)
FOUND = ("192.0.2.1",)


def decode(reply):
    return decode_reply(reply, 7, QUESTION)


def test_a_query_is_laid_out_as_the_standard_says():
    assert QUERY == b"\0\7\1\0\0\1\0\0\0\0\0\0\5video\4test\0\0\1\0\1"


@pytest.mark.parametrize(("ttl_s", "holds_s"), [(20, 20), (86400, 3600), (2**31, 0)])
def test_an_answer_lasts_as_long_as_the_briefest_record_on_its_way(ttl_s, holds_s):
    assert decode(honest_reply(QUERY, FOUND, ttl_s)) == Answer(FOUND, holds_s)


def test_the_case_of_a_name_does_not_matter():
    assert decode(honest_reply(QUERY, FOUND).replace(b"video", b"ViDeO")).addresses == FOUND


@pytest.mark.parametrize("alias_of", [b"\xc0\x12", b"\xc0\x0c"], ids=["elsewhere", "itself"])
def test_an_address_that_the_aliases_do_not_lead_to_is_ignored(alias_of):
    header = QUERY[:2] + b"\x81\x80\0\1\0\2\0\0\0\0"
    alias = b"\xc0\x0c\0\5\0\1\0\0\0\x3c\0\2" + alias_of
    stranger = b"\5other\0\0\1\0\1\0\0\0\x3c\0\4\xc0\0\2\1"
    assert decode(header + QUERY[12:] + alias + stranger).addresses == ()


def test_a_server_that_does_not_recurse_denies_nothing():
    denial = emptied(QUERY, 0)
    assert decode(denial) == Answer((), 0)
    assert decode(denial[:3] + b"\0" + denial[4:]) is NoAnswer.REFUSED


def test_addresses_are_limited():
    many = [f"192.0.2.{n}" for n in range(200)]
    assert decode(honest_reply(QUERY, many)).addresses == tuple(many[:MAX_ADDRESSES])


@given(st.dictionaries(st.integers(2, 61), st.integers(0, 255), max_size=6), st.integers(0, 90))
def test_no_damage_to_a_reply_raises(changes, size_bytes):
    reply = bytearray(honest_reply(QUERY, FOUND))
    for offset, byte in changes.items():
        reply[offset] = byte
    assert isinstance(decode(bytes(reply[:size_bytes])), Answer | NoAnswer)
