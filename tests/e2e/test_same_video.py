"""Real daemons that watch one video. `make bench ARGS=same_video` has the long runs."""

import json
from pathlib import Path

import pytest

from benchmarks import same_video
from benchmarks.figures import table
from benchmarks.workspace import Workspace
from tests.e2e.books import wait_for_agreement
from tests.lab.namespace import why_no_namespaces
from tests.media.files.plain_files import LAYOUTS, plain_file
from tests.playback.pattern import MANIFEST
from tests.playback.playlists import BY_FFMPEG, packaged

USUAL_FORMS = ("ts-aes-rotating", "index-last.mp4")  # `make test-media` has the rest


def buffer_and_pause(viewer, url, **arguments):
    """It then holds the whole of a short video, however slowly the next viewer starts."""
    viewer.post("play", url=url, **arguments)
    viewer.post("pause")

    def holds_all(status):
        playback = status["playback"]
        return playback["position_s"] + playback["buffer_s"] > playback["duration_s"] - 0.01 > 0

    viewer.wait_until(holds_all)


@pytest.mark.realtime
@pytest.mark.parametrize("is_live", [False, True], ids=["on demand", "live"])
def test_three_on_weak_links_download_it_once_and_see_more_than_one_link_carries(
    is_live, tmp_path, unavailable
):
    if reason := why_no_namespaces():
        unavailable(reason)
    workspace = Workspace(tmp_path)
    figures = same_video.live(workspace, 12, 30) if is_live else same_video.on_demand(workspace, 40)
    least_mbps, stall_s, sent_percent = (figure.value for figure in figures)
    print(table({"": figures}))
    assert least_mbps > same_video.LINK_MBPS  # a short clip is mostly its cautious start
    assert stall_s == 0
    assert sent_percent <= 45


@pytest.mark.parametrize(
    "form",
    [
        pytest.param(form, marks=() if form in USUAL_FORMS else pytest.mark.slow)
        for form in (*BY_FFMPEG, *LAYOUTS)
    ],
)
def test_a_viewer_with_no_uplink_plays_the_very_pieces_that_another_downloaded(lab, tmp_path, form):
    first, linkless = lab.device("first", 8), lab.device("linkless", None)
    for device in lab.devices:
        tap = {"PYTHONPATH": str(Path(__file__).with_name("tap"))}
        device.environment = tap | {"TAP_FILE": str(tmp_path / f"{device.name}.tap")}
    lab.start()
    if form in LAYOUTS:
        url = lab.origin.add_folder("film", plain_file(form).parent, form)
    else:
        url = lab.origin.add_folder("film", packaged(form, tmp_path / "clip"), MANIFEST)
    buffer_and_pause(first, url)
    *_, last = before = lab.origin.log()
    linkless.play(url)
    playback = linkless.wait_for_state("ended")["playback"]

    # Its first order may leave before it has heard what the other holds.
    assert playback["segments_shared"] >= max(1, playback["segments_from_peers"] - 1)
    assert 0 < playback["bytes_saved"] <= playback["bytes_received"]
    held, played = (
        {index: pieces for index, _, pieces in map(json.loads, path.read_text().splitlines())}
        for path in (tmp_path / "first.tap", tmp_path / "linkless.tap")
    )
    copied = [s["index"] for s in linkless.get("report")["history"]["segments"] if s["shared"]]
    assert len(copied) == playback["segments_shared"]
    assert [played[index] for index in copied] == [held[index] for index in copied]
    since = {(request.path, request.first_byte) for request in lab.origin.log()[len(before) :]}
    assert (last.path, last.first_byte) not in since
    assert "set aside" not in linkless.log()
    assert wait_for_agreement(first, linkless)["first", "linkless"] > 0
    assert "copied from its other viewers, which saved" in linkless.cli("status").stdout
    metric = f"cmvsd_playback_saved_bytes_total {playback['bytes_saved']}\n"
    assert metric in linkless.request("GET", "/metrics")[2].decode()


def test_a_video_that_was_opened_with_a_header_is_neither_given_nor_taken(lab):
    owner, other = lab.device("owner", 8), lab.device("other", 8)
    lab.start()
    url = lab.origin.add_synthetic("film", duration_s=4)

    def copies(viewer, **arguments):
        viewer.post("play", url=url, **arguments)
        return viewer.wait_for_state("ended")["playback"]["segments_shared"]

    personal = {"headers": {"Referer": "http://friend.test/"}}
    buffer_and_pause(owner, url, **personal)
    assert copies(other) == copies(other, **personal) == 0
    buffer_and_pause(owner, url)
    assert copies(other, **personal) == 0
    assert copies(other) > 0
