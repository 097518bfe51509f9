"""Segments that come over several links, and origins with which they cannot."""

import hashlib
import json
import os
import shutil
from collections import defaultdict
from pathlib import Path

import pytest

from cmvsd.demo.clip import MANIFEST
from tests.lab.cdn import Habits
from tests.lab.clips import synthetic_clip
from tests.playback.pattern import FPS, encode
from tests.playback.playlists import encrypt

SEGMENTS, SEGMENT_S = 6, 2
VIDEO_MBPS, LINK_MBPS = 1.6, 1.5  # so neither link is enough alone
SHORT_BYTES = 30_000  # less than any lot on these links
PLAYLIST = "v.m3u8"
KEY = b"k" * 16


@pytest.fixture
def viewer(netlab, tmp_path):
    """It has no uplink and two helpers, and logs what reaches its player."""
    for name in ("one", "two"):
        netlab.device(name, LINK_MBPS)
    viewer = netlab.device("viewer")
    tap = Path(__file__).with_name("tap")
    viewer.environment |= {"PYTHONPATH": str(tap), "TAP_FILE": str(tmp_path / "tap")}
    netlab.start()
    return viewer


def dash(folder, seed=0):
    """Each form writes its clip, and returns the manifest's name and each segment's hash."""
    synthetic_clip(folder, SEGMENTS * SEGMENT_S, SEGMENT_S, (VIDEO_MBPS,), audio=False, seed=seed)
    return MANIFEST, hashes(folder.glob("chunk-*"))


def transport_stream(folder):
    rate = f"{VIDEO_MBPS}M"
    words = (
        f"-map 0:v -s 128x72 -c:v libx264 -preset ultrafast -g {SEGMENT_S * FPS} -b:v {rate} "
        f"-minrate {rate} -maxrate {rate} -bufsize 100k -nal-hrd cbr -vf noise=alls=40:allf=t "
        f"-f hls -hls_time {SEGMENT_S} -hls_playlist_type vod {PLAYLIST}"
    )
    shutil.copytree(encode(words.split(), SEGMENTS * SEGMENT_S), folder)
    (folder / MANIFEST).write_text(
        f"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH={VIDEO_MBPS * 1e6:.0f}\n{PLAYLIST}\n"
    )
    return MANIFEST, hashes(folder.glob("*.ts"))


def encrypted_stream(folder):
    manifest, plain_hashes = transport_stream(folder)
    for number, path in enumerate(sorted(folder.glob("*.ts"))):
        path.write_bytes(encrypt(path.read_bytes(), KEY, number.to_bytes(16)))
    (folder / "v.key").write_bytes(KEY)
    tag = '#EXT-X-KEY:METHOD=AES-128,URI="v.key"\n'
    playlist = folder / PLAYLIST
    playlist.write_text(playlist.read_text().replace("#EXTINF", f"{tag}#EXTINF", 1))
    return manifest, plain_hashes


def hashes(paths):
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(paths)]


def watch(viewer, url):
    """Returns the hash of each segment that was played, in order."""
    viewer.play(url)
    status = viewer.wait_for_state("ended")
    assert not any(peer["set_aside"] for peer in status["peers"])
    lines = Path(viewer.environment["TAP_FILE"]).read_text().splitlines()
    return [dict(pieces)["VIDEO"] for _, _, pieces in sorted(map(json.loads, lines))]


def links_of_each_segment(viewer):
    """Returns the sets of links whose bytes were played, by the viewer's own account."""
    segments = viewer.get("report")["history"]["segments"]
    return [{share["helper"] for share in segment["shares"]} for segment in segments]


def assert_both_links_were_played(viewer):
    assert len(set().union(*links_of_each_segment(viewer))) == 2


@pytest.mark.parametrize("form", [dash, transport_stream, encrypted_stream])
def test_a_segment_of_an_ordinary_origin_comes_over_several_links(netlab, viewer, tmp_path, form):
    manifest, true_hashes = form(tmp_path / "clip")
    url = netlab.origin.add_folder("film", tmp_path / "clip", manifest)
    assert watch(viewer, url) == true_hashes
    assert any(len(links) == 2 for links in links_of_each_segment(viewer))

    clients = defaultdict(set)
    for request in netlab.origin.log():
        if request.status == 206 and request.size_bytes:
            clients[request.path].add(request.client)
    assert any(len(addresses) == 2 for addresses in clients.values())
    sent_bytes = sum(request.size_bytes for request in netlab.origin.log())
    assert sent_bytes < 1.5 * viewer.status()["playback"]["bytes_received"]


@pytest.mark.parametrize(
    ("form", "habits"),
    [
        pytest.param(dash, Habits(ignores_range=True), id="ignores Range"),
        pytest.param(dash, Habits(most_bytes=SHORT_BYTES), id="short 206s"),
        pytest.param(transport_stream, Habits(most_bytes=SHORT_BYTES), id="short 206s of MPEG-TS"),
        pytest.param(
            transport_stream,
            Habits(most_bytes=SHORT_BYTES, gives_validator=False),
            id="short 206s of MPEG-TS with no validator",
        ),
    ],
)
def test_an_origin_that_does_not_send_the_range_asked_for_plays_right_and_pooled(
    netlab, viewer, tmp_path, form, habits
):
    manifest, true_hashes = form(tmp_path / "clip")
    url = netlab.origin.add_folder("film", tmp_path / "clip", manifest, habits)
    assert watch(viewer, url) == true_hashes
    assert_both_links_were_played(viewer)


@pytest.mark.parametrize("gives_validator", [True, False], ids=["own ETags", "no validator"])
def test_links_that_get_other_bytes_of_the_same_size_each_bring_whole_segments(
    netlab, viewer, tmp_path, gives_validator
):
    manifest, first_edition = dash(tmp_path / "clip")
    _, second_edition = dash(netlab.origin.root / "other", seed=1)
    for path in (netlab.origin.root / "other").glob("chunk-*"):
        assert path.stat().st_size == (tmp_path / "clip" / path.name).stat().st_size
        os.utime(path, (1, 1))  # the ETag is made of this and the size
    editions = {netlab.devices[1].host.uplink_address: "other"}
    habits = Habits(gives_validator=gives_validator, editions=editions)

    played = watch(viewer, netlab.origin.add_folder("film", tmp_path / "clip", manifest, habits))
    for digest, *true_hashes in zip(played, first_edition, second_edition, strict=True):
        assert digest in true_hashes
    assert played not in (first_edition, second_edition)  # so both links were played
