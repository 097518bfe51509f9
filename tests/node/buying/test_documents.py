"""A URL that is no manifest, and who may be asked for a page."""

from dataclasses import replace

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.link import Answer
from cmvsd.sim.video import sized_part

MANIFEST = events.DocumentWanted(7, sized_part(Role.MANIFEST, "film", 100))
PAGE = events.DocumentWanted(7, sized_part(Role.PAGE, "film", 100))


def gather(group, finds):
    """A viewer with no uplink, and helpers by rising price. Each finds a Role, or the film."""
    for price, (name, role) in enumerate(finds.items(), 1):
        group.join(name, 5.0, price_per_gb=price)
        group.corrupt_messages(name, messages.Failed, lambda m, r=role: replace(m, instead=int(r)))
    group.origin = lambda device, _: Answer(refusal=finds[device.id] and Fault.NOT_MEDIA)
    viewer = group.join("viewer")
    group.wait(1)
    return viewer


def test_one_carriers_portal_does_not_make_a_manifest_a_page(group):
    gather(group, {"broke": Role.PAGE, "broke too": Role.PAGE, "sound": None}).handle(MANIFEST)
    group.wait(5)
    assert [each.link for each in group.did("viewer", actions.DocumentFetched)] == ["sound"]


def test_a_plain_file_is_known_from_the_first_answer(group):
    gather(group, {"one": Role.INDEX, "two": Role.INDEX}).handle(MANIFEST)
    group.wait(5)
    assert [each.instead for each in group.did("viewer", actions.DocumentFailed)] == [Role.INDEX]
    assert len(group.said("viewer", messages.Errand)) == 1


def test_only_a_helper_that_has_agreed_is_asked_for_a_page(group):
    group.join("cheap", 5.0, price_per_gb=1)
    group.join("willing", 5.0, resolve_pages=True)
    viewer = group.join("viewer")
    group.wait(1)
    viewer.handle(PAGE)
    group.wait(5)
    assert [each.link for each in group.did("viewer", actions.DocumentFetched)] == ["willing"]
    assert group.balance("willing", "viewer") > 0


def test_a_helper_that_has_not_agreed_refuses_whoever_asks(group):
    group.join("helper", 5.0)
    group.corrupt_messages(
        "helper", messages.Heartbeat, lambda m: replace(m, features=tuple(messages.Feature))
    )
    viewer = group.join("viewer")
    group.wait(3)
    viewer.handle(PAGE)
    group.wait(20)
    assert not group.did("helper", actions.Fetch)
    assert "sharing.resolve_pages" in group.did("viewer", actions.DocumentFailed)[0].reason


def test_a_long_index_is_not_bought_twice(group):
    for name in ("one", "two"):
        group.join(name, 2.0)
    viewer = group.join("viewer")
    group.wait(1)
    index = sized_part(Role.INDEX, "film", 3_000_000)
    ranged = replace(index.resource, byte_range=(0, 2_999_999))
    viewer.handle(events.DocumentWanted(7, replace(index, resource=ranged, file_bytes=10**9)))
    group.until(lambda: group.did("viewer", actions.DocumentFetched))
    assert len(group.said("viewer", messages.Errand)) == 1
