import contextlib

from cmvsd.demo import programme
from cmvsd.demo.clip import MANIFEST
from cmvsd.demo.looks import look_at
from cmvsd.demo.programme import Programme, clips_of
from cmvsd.demo.scenario import Cue, Role, Scenario
from cmvsd.demo.scenario_file import MAX_DEVICES
from tests.lab.clips import synthetic_clip
from tests.lab.waiting import wait_until

ROLES = (Role("helper", watch=False), Role("ann"), Role("late", watch=False))
CUES = (Cue(5, device="late", action="play"),)


def lay_out(folder, windows, **keys):
    scenario = Scenario("title", 9, ROLES, CUES, **keys)
    clips = clips_of(scenario, windows)
    folders = {clip: synthetic_clip(folder / clip.title, 4, 2) for clip in clips}
    return contextlib.closing(Programme(scenario, clips, folders, folder / "www"))


def titles_shown(videos):
    return [(videos.root / videos.path_for(role)).resolve().parent.name for role in ROLES[1:]]


def test_each_window_shows_a_clip_with_its_viewers_name(tmp_path):
    with lay_out(tmp_path, windows=True) as videos:
        assert titles_shown(videos) == ["ann", "late"]
        assert videos.path_for(None) == videos.path_for(ROLES[1])


def test_a_picture_has_the_look_of_its_viewers_row_on_the_dashboard():
    roles = tuple(map(Role, ("host", "away", "Zoe", "bob")))
    clips = clips_of(Scenario("title", 9, roles, (Cue(5, device="away", action="join"),)), True)
    rows = ("host", "bob", "Zoe", "away")
    assert {c.title: c.look for c in clips} == {name: look_at(n) for n, name in enumerate(rows)}


def test_a_device_that_only_helps_has_a_clip_of_its_own_for_the_presenter_to_play(tmp_path):
    with lay_out(tmp_path, windows=True) as videos:
        assert (videos.root / videos.path_for(ROLES[0])).resolve().parent.name == "helper"


def test_a_clip_that_all_windows_show_has_no_devices_colour_or_shape():
    (clip,) = clips_of(Scenario("title", 9, ROLES, same_video=True), True)
    for look in map(look_at, range(MAX_DEVICES)):
        assert clip.look.colour != look.colour
        assert clip.look.shape != look.shape


def test_with_no_window_one_clip_serves_as_each_viewers_own_video(tmp_path):
    with lay_out(tmp_path, windows=False) as videos:
        assert titles_shown(videos) == ["Test clip"] * 2
        assert videos.path_for(ROLES[1]) != videos.path_for(ROLES[2])


def test_viewers_of_the_same_video_get_one_address(tmp_path):
    with lay_out(tmp_path, windows=True, same_video=True) as videos:
        assert videos.path_for(ROLES[1]) == videos.path_for(ROLES[2])


def test_a_live_stream_holds_back_what_is_not_due(tmp_path, monkeypatch):
    monkeypatch.setattr(programme, "stream_age_s", lambda _: -3600)
    with lay_out(tmp_path, windows=False, live=True) as videos:
        manifest = videos.root / videos.path_for(None)
        assert 'type="dynamic"' in manifest.read_text()
        assert [path.name for path in manifest.parent.iterdir()] == [MANIFEST]
        assert videos.root / videos.path_for(None) == manifest


def test_a_live_stream_that_is_over_begins_anew_and_stays_for_those_behind(tmp_path):
    with lay_out(tmp_path, windows=False, live=True) as videos:
        first = videos.path_for(None)
        wait_until(lambda: videos.path_for(None) != first)
        assert (videos.root / first).with_name("chunk-stream0-00002.m4s").is_file()
