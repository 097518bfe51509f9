import pytest

from cmvsd.net.uplink.dns.cache import DENIAL_TTL_S, MAX_ANSWERS, MAX_STALE_S, MAX_TTL_S, Cache
from cmvsd.net.uplink.dns.message import Answer, Question

QUESTION, FOUND = Question((b"video", b"test"), 4), ("192.0.2.1",)


@pytest.mark.parametrize(
    ("answer", "kept_s"),
    [(Answer(FOUND, 20), 20), (Answer(FOUND, 86400), MAX_TTL_S), (Answer((), 3600), DENIAL_TTL_S)],
)
def test_an_answer_holds_for_its_ttl_within_limits(answer, kept_s):
    cache = Cache()
    cache.keep(QUESTION, answer, now=0)
    assert cache.fresh(QUESTION, kept_s - 1) == answer.addresses
    assert cache.fresh(QUESTION, kept_s) is None
    assert cache.last_known(QUESTION, kept_s + MAX_STALE_S - 1) == answer.addresses
    assert cache.last_known(QUESTION, kept_s + MAX_STALE_S) == ()


def test_the_oldest_answer_gives_way():
    cache = Cache()
    questions = [Question((b"%d" % n,), 4) for n in range(MAX_ANSWERS + 1)]
    for question in questions:
        cache.keep(question, Answer(FOUND, 60), now=0)
    assert [cache.fresh(question, 0) for question in questions[:2]] == [None, FOUND]
