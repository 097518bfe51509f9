"""Every message of a release, also those that two daemons seldom have cause to send."""

from tests.release.comparing import assert_kept
from tests.release.versions import CHECKOUT


def leaves(value, path=""):
    if not isinstance(value, dict):
        return {path: value}
    return {p: v for key in value for p, v in leaves(value[key], f"{path}.{key}").items()}


def test_messages_keep_their_kinds_fields_limits_and_enum_numbers(release):
    assert_kept(release.insides["wire"], CHECKOUT.insides["wire"])


def test_the_checkout_reads_each_message_as_the_release_meant_it(release):
    sent = release.insides["examples"]
    read = CHECKOUT.probe("decode", *sent)
    assert_kept(*({f"{p} = {v}" for p, v in leaves(side).items()} for side in (sent, read)))


def test_the_release_reads_each_message_that_it_knows_as_the_checkout_meant_it(release):
    sent = CHECKOUT.insides["examples"]
    read = {data: m for data, m in release.probe("decode", *sent).items() if isinstance(m, dict)}
    assert len(read) == len(release.insides["examples"])
    assert_kept(*({f"{p} = {v}" for p, v in leaves(side).items()} for side in (read, sent)))
