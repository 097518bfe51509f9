import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.net.links import Target
from cmvsd.net.transfer.upstream import MAX_HEAD_BYTES
from tests.fuzz.upstream import SEEDS, check, client_hello, passed, request, written_hello

seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)
HELLO = written_hello(b"video.test")


@pytest.mark.parametrize(
    ("host", "data"),
    [
        ("video.test", client_hello("video.test") + b"anything"),
        ("video.test.", written_hello(b"VIDEO.test")),
        ("192.0.2.1", client_hello("192.0.2.1")),
        ("video.test", request() + request(line="HEAD / HTTP/1.0", host="Video.Test")),
        ("2001:db8::1", request(host="[2001:db8::1]:8080")),
    ],
    ids=range(5),
)
def test_tls_and_plain_requests_for_the_host_pass_unchanged(host, data):
    assert passed(data, target=Target(host, 8080)) == data


@pytest.mark.parametrize(
    "data",
    [
        written_hello(),
        written_hello(b"other.test"),
        written_hello(b"video.test", b"other.test"),
        HELLO[:5] + b"\x02" + HELLO[6:],
        b"\x16\x03\x01\xff\xff",
        b"\x16\x03\x01\0\0",
        request() + HELLO,
        request("Host: other.test"),
        request(host="video.test:81"),
        request("Content-Length : 5"),
        request("A: b\nContent-Length: 5"),
        request("A: b", " folded"),
        request(line="GET http://other.test/ HTTP/1.1"),
        request(line="GET / HTTP/2.0"),
        b"GET / HTTP/1.0\r\n\r\n",
        b"GET /" + b"a" * 2 * MAX_HEAD_BYTES,
    ],
    ids=range(16),
)
def test_anything_else_is_refused(data):
    assert passed(data) is None


@pytest.mark.parametrize("data", [HELLO, request()], ids=["TLS", "HTTP"])
def test_nothing_passes_until_it_is_whole(data):
    assert {passed(data[:length]) for length in range(len(data))} == {b""}


@pytest.mark.parametrize("excess_bytes", [0, 1])
def test_the_limit_on_a_request_is_the_same_wherever_its_end_is_cut(excess_bytes):
    padding = "a" * (MAX_HEAD_BYTES + excess_bytes - len(request("A: ").rstrip(b"\r\n")))
    data = request(f"A: {padding}")
    for cut in range(len(data) - 5, len(data) + 1):
        assert (passed(data, [cut]) is None) == bool(excess_bytes)


@seeded
@given(st.sampled_from(SEEDS), st.data())
def test_splitting_the_input_anywhere_gives_the_same_verdict(seed, data):
    places = st.integers(0, len(seed))
    start, length = data.draw(places), data.draw(st.integers(0, 3))
    patch = data.draw(st.binary(max_size=3) | st.sampled_from([b"\r\n", b"\n", b"\r\n\r\n"]))
    damaged = seed[:start] + patch + seed[start + length :]
    check(damaged)
    whole = passed(damaged)
    assert passed(damaged, data.draw(st.lists(places, max_size=4))) == whole
    assert passed(damaged, range(len(damaged))) == whole
