"""A URL that is no manifest, and what a page or an index needs of a helper."""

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
    for price, name in enumerate(finds, 1):
        group.join(name, 5.0, price_per_gb=price)
    group.origin = lambda device, _: Answer(refusal=finds[device.id] and Fault.NOT_MEDIA)
    viewer = group.join("viewer")
    handle = viewer.node.handle

    def naming_the_role(event, now):
        if isinstance(event, events.DeliveryFailed):
            links = {fetch.job: fetch.link for fetch in group.did("viewer", actions.Fetch)}
            event = replace(event, failure=replace(event.failure, instead=finds[links[event.job]]))
        return handle(event, now)

    viewer.node.handle = naming_the_role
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


def test_a_page_opens_through_a_helper_with_the_default_settings(group):
    group.join("helper", 5.0)
    viewer = group.join("viewer")
    group.wait(1)
    viewer.handle(PAGE)
    group.wait(5)
    assert [each.link for each in group.did("viewer", actions.DocumentFetched)] == ["helper"]
    assert group.balance("helper", "viewer") > 0


def test_a_long_index_that_cannot_be_divided_is_not_bought_twice(group):
    group.origin = lambda *_: Answer(gives_validator=False)
    for name in ("one", "two"):
        group.join(name, 2.0)
    viewer = group.join("viewer")
    group.wait(1)
    index = sized_part(Role.INDEX, "film", 3_000_000)
    ranged = replace(index.resource, byte_range=(0, 2_999_999))
    viewer.handle(events.DocumentWanted(7, replace(index, resource=ranged, file_bytes=10**9)))
    group.until(lambda: group.did("viewer", actions.DocumentFetched))
    assert sum(not any(fetch.ranges) for fetch in group.did("viewer", actions.Fetch)) == 1
