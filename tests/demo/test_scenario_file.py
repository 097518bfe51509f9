import codecs
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.demo.scenario import Cue, Role
from cmvsd.demo.scenario_file import MAX_DEVICES, built_in, find_scenario, load_scenario
from cmvsd.demo.sections import to_toml
from cmvsd.errors import UsageError

TWO = '[[device]]\nname = "a"\nuplink_mbps = 2\n[[device]]\nname = "b"\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "mine.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(path)

    return load


def test_the_built_in_scenarios_load_and_use_their_time():
    assert " ".join(built_in()) == "commute live no-uplink outage same-video weak-links"
    for name in built_in():
        scenario = load_scenario(find_scenario(name))
        assert len(scenario.roles) >= 2
        assert scenario.cues[-1].at_s < scenario.duration_s


def test_devices_watch_the_same_video_only_if_the_file_says_so(load):
    assert not load(TWO).same_video
    assert load("same_video = true\n" + TWO).same_video
    with pytest.raises(UsageError, match="same_video must be true or false"):
        load('same_video = "match"\n' + TWO)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(UsageError, match=r"Did you mean outage\?"):
        find_scenario("outgae")


def test_events_are_put_in_order_and_a_joiner_starts_away(load):
    scenario = load(
        TWO + '[[event]]\nat_s = 9\ndevice = "b"\naction = "leave"\n'
        '[[event]]\nat_s = 3\ndevice = "b"\naction = "join"\n'
    )
    assert scenario.roles == (Role("a", 2.0), Role("b"))
    assert scenario.cues == (Cue(3, None, "b", "join"), Cue(9, None, "b", "leave"))
    assert (scenario.present_at_start("a"), scenario.present_at_start("b")) == (True, False)


def test_a_link_follows_a_list_or_a_trace_beside_the_file(load, tmp_path):
    (tmp_path / "bus.csv").write_text("duration_s,throughput_mbps\n5,1\n5,3\n")
    scenario = load(
        '[[device]]\nname = "a"\nuplink_mbps = [1, 3]\nstep_s = 5\n'
        '[[device]]\nname = "b"\ntrace = "bus.csv"\n'
    )
    assert [role.uplink.steps for role in scenario.roles] == [((5, 1), (5, 3))] * 2


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TWO.replace("\n", "\r\n").encode(),
        TWO.encode("utf-16"),
        TWO.replace("device", "Device").replace("uplink_mbps", "Uplink-Mbps"),
    ],
    ids=["bom-crlf", "utf-16", "letter-case"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, saved):
    assert load(saved) == load(TWO)


def event(**keys):
    return TWO + "[[event]]\n" + to_toml({"": {"at_s": 1, **keys}}).partition("\n")[2]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no device"),
        ("version = 2\n" + TWO, "scenario format 1"),
        ("[[device]\n", "not valid TOML"),
        ('[device]\nname = "a"', r"\[\[device\]\]"),
        ("[[device]]\nuplink_mbps = 1", "name is missing"),
        (TWO + "uplink_mpbs = 1", r"device 2: .* Did you mean uplink_mbps\?"),
        (TWO + "uplink_mbps = nan", "from 0 to 1000"),
        (TWO + "uplink_mbps = []", "never carries"),
        (TWO + 'trace = "gone.csv"', "gone.csv"),
        (TWO + TWO, "same name"),
        (TWO * MAX_DEVICES, f"Keep it to {MAX_DEVICES}"),
        (TWO + 'config.api.listen = "0.0.0.0"', "cannot set api.listen"),
        (TWO + 'config.player.vlc_args = ["--lua-intf=x"]', "cannot set player.vlc_args"),
        (TWO + "config.auction.segments = 0", "auction.segments must be"),
        (TWO + "[config.veiwer]", r"Did you mean viewer\?"),
        (TWO + 'config.auction.valuation = "os:system"', "Only a config file"),
        ('[config.auction]\nvaluation = "this:Zen"\n' + TWO, "Only a config file"),
        ("ladder_mbps = [1, 1]\n" + TWO, "all different"),
        ("ladder_mbps = []\n" + TWO, "1 to 12 bitrates"),
        ("ladder_mbps = [50]\nsegment_s = 30\n" + TWO, "Lower ladder_mbps"),
        ("segment_s = 0\n" + TWO, "from 0.5 to 30"),
        (event(device="a", action="tune"), "one of quality_desire"),
        (event(device="a", action="cut", segments=2), 'action = "tune"'),
        (event(device="a", action="tune", segments=99), "from 1 to 16"),
        (event(), "needs both"),
        (event(device="a"), "needs both"),
        (event(device="c", action="cut"), "not a device"),
        (event(device="a", action="cap"), "limit_mbps"),
        (event(device="a", action="explode"), "action must be"),
        (event(device="a", action="leave"), "serves the dashboard"),
        (event(device="b", action="cut"), "which has none"),
        ("duration_s = -1\ntitel = 1\n" + TWO, "2 problems"),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_a_mistake_is_named(load, text, complaint):
    with pytest.raises(UsageError, match=complaint):
        load(text)


@settings(derandomize=True, deadline=None)
@given(st.text() | st.floats(allow_nan=False) | st.booleans() | st.lists(st.text()))
def test_a_written_config_reads_back_unchanged(value):
    assert tomllib.loads(to_toml({"a": {"b": value, "c": None}})) == {"a": {"b": value}}
