"""Devices are upgraded one at a time. An older helper is asked only for what it knows."""

from dataclasses import replace

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault, Feature
from cmvsd.sim.link import Answer
from cmvsd.sim.video import Video, sized_part
from tests.node.simulated import film

ADVICE = "too old to forward this kind of video; upgrade old."


class Extended(Video):
    def segment(self, index):
        segment = super().segment(index)
        return replace(segment, ladder=tuple(replace(t, extended=True) for t in segment.ladder))

    def signed(self, link, time_s):
        return replace(self, token=f"{link}@{time_s}")


def extended():
    plain = film()
    return Extended(plain.ladder_mbps, plain.segment_s, plain.sizes_bytes)


def gather(group, *newer):
    group.join("old", 8.0)
    older = (Feature.CREDENTIALS, Feature.TRUE_SIZES)
    group.corrupt_messages("old", messages.Heartbeat, lambda beat: replace(beat, features=older))
    for name in newer:
        group.join(name, 4.0)
    viewer = group.join("viewer")
    group.wait(1)
    return viewer


def test_the_newer_helper_carries_the_video_and_the_older_is_named(group):
    player = gather(group, "new").play(extended())
    group.wait(5)
    assert ADVICE in group.warnings("viewer")["link-left-out"]
    assert group.play_out(200)
    assert player.played
    assert not group.did("old", actions.Fetch)


def test_with_only_older_helpers_the_video_waits_and_says_which_to_upgrade(group):
    player = gather(group).play(extended())
    group.wait(5)
    assert ADVICE in group.warnings("viewer")["no-link"]
    assert not group.said("viewer", messages.Order)
    group.join("new", 4.0)
    group.until(lambda: player.played)


def test_a_role_that_it_does_not_know_is_never_sent_to_it(group):
    gather(group).handle(events.DocumentWanted(7, sized_part(Role.SUBTITLES, "words", 100)))
    group.until(lambda: group.did("viewer", actions.DocumentFailed))
    assert ADVICE in group.did("viewer", actions.DocumentFailed)[0].reason
    assert not group.said("viewer", messages.Errand)


def test_a_manifest_that_it_does_not_recognise_asks_for_an_upgrade(group):
    viewer = gather(group)
    group.origin = lambda *_: Answer(refusal=Fault.NOT_MEDIA)
    viewer.handle(events.DocumentWanted(7, sized_part(Role.MANIFEST, "playlist", 100)))
    group.until(lambda: group.did("viewer", actions.DocumentFailed))
    assert ADVICE in group.did("viewer", actions.DocumentFailed)[0].reason
