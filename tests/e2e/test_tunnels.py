"""What a helper, or anyone on the WiFi, can learn of the secrets that a video needs."""

import base64
import contextlib
import shutil
import socket

import pytest

from cmvsd.demo.clip import MANIFEST
from tests.lab.capture import wifi_capture
from tests.lab.cdn import COOKIE, TOKEN, Habits
from tests.lab.clips import synthetic_clip
from tests.lab.device import ApiError
from tests.lab.encoder import live_encoder
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import plain_file
from tests.playback import pattern
from tests.playback.playlists import packaged

PASSWORD, API_KEY = "pa55word-of-the-owner", "ap1-key-of-the-owner"
LOGIN = base64.b64encode(f"owner:{PASSWORD}".encode()).decode()
REQUIRED = {"Authorization": f"Basic {LOGIN}", "X-Api-Key": API_KEY}
TYPED = {LOGIN, API_KEY}
SECRETS = {*TYPED, f"{COOKIE}-film", f"{TOKEN}-film"}
CANARY = "a datagram in the clear"
CAPTIONS = (
    '<AdaptationSet mimeType="text/vtt" lang="de"><Representation id="de" bandwidth="100">'
    "<BaseURL>de.vtt</BaseURL></Representation></AdaptationSet></Period>"
)


@contextlib.contextmanager
def dash_with_subtitles(folder):
    manifest = synthetic_clip(folder, duration_s=4) / MANIFEST
    manifest.write_text(manifest.read_text().replace("</Period>", CAPTIONS))
    (folder / "de.vtt").write_text("WEBVTT\n\n00:01.000 --> 00:02.000\nHallo\n")
    yield MANIFEST


@contextlib.contextmanager
def encrypted_hls(folder):
    packaged("ts-aes", folder)
    yield pattern.MANIFEST


def live(folder):
    return live_encoder(folder, "dash-timeline", 8)


@contextlib.contextmanager
def mp4(folder, name="index-last.mp4"):
    folder.mkdir()
    shutil.copy(plain_file(name), folder)
    yield name


def webm(folder):
    return mp4(folder, "cues-last.webm")


@contextlib.contextmanager
def page(folder):
    with mp4(folder) as name:
        (folder / "a.html").write_text(f'<!doctype html><html><video src="{name}"></video></html>')
        yield "a.html"


def play_with_login(viewer, url, login_in):
    if login_in == "url":
        url = url.replace("://", f"://owner:{PASSWORD}@")
        viewer.post("play", url=url, headers={"X-Api-Key": API_KEY})
    else:
        viewer.post("play", url=url, headers=REQUIRED)


def pair(lab, **viewing):
    helper = lab.device("helper", 8)
    viewer = lab.device("viewer", None, {"viewer": {"subtitles": "de", **viewing}})
    lab.start()
    return helper, viewer


@pytest.mark.parametrize(
    ("form", "login_in", "endings"),
    [
        (dash_with_subtitles, "url", {"m4s", "vtt"}),
        (encrypted_hls, "url", {"ts", "key"}),
        (live, "header", {"m4s"}),
        (mp4, "url", {"mp4"}),
        (webm, "header", {"webm"}),
        (page, "url", {"html", "mp4"}),
    ],
)
def test_over_https_no_secret_reaches_the_helper_or_the_wifi(
    netlab, tmp_path, form, login_in, endings
):
    netlab.tls = True
    helper, viewer = pair(netlab)
    kept = SECRETS
    if login_in == "url":
        kept = {PASSWORD, *SECRETS} - {LOGIN}  # that is encoded anew for each request
    required = REQUIRED
    if form is page:
        required = {}  # yt-dlp is given no key, and drops a login after a redirect
    habits = Habits("session", headers=required)
    with wifi_capture(netlab.network) as frames, form(tmp_path / "clip") as name:
        url = netlab.origin.add_folder("film", tmp_path / "clip", name, habits)
        play_with_login(viewer, url, login_in)
        viewer.wait_for_state("playing")
        assert viewer.in_memory(kept) == kept
        assert helper.in_memory({PASSWORD, *SECRETS}) == set()
        playback = viewer.wait_for_state("ended")["playback"]
        with viewer.host.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(CANARY.encode(), (helper.host.wifi_address, 9))
        wait_until(lambda: CANARY.encode() in frames)
    assert helper.in_memory({PASSWORD, *SECRETS}) == set()
    assert len(frames) > playback["bytes_received"] > 0
    assert [secret for secret in (PASSWORD, *SECRETS) if secret.encode() in frames] == []
    served = [request for request in netlab.origin.log() if request.status in (200, 206)]
    assert any(REQUIRED.items() <= request.headers.items() for request in served)
    assert endings <= {request.path.rpartition(".")[2] for request in served}
    assert {request.client for request in served} == {helper.host.uplink_address}


@pytest.mark.parametrize(
    ("form", "login_in"), [(dash_with_subtitles, "url"), (mp4, "header"), (page, "url")]
)
def test_over_plain_http_what_the_owner_typed_does_not_reach_the_helper(
    lab, tmp_path, form, login_in
):
    helper, viewer = pair(lab)
    with form(tmp_path / "clip") as name:
        url = lab.origin.add_folder("film", tmp_path / "clip", name, Habits("session"))
        play_with_login(viewer, url, login_in)
        viewer.wait_for_state("playing")
    assert viewer.in_memory({API_KEY})
    assert helper.in_memory({PASSWORD, *TYPED}) == set()
    assert not [request for request in lab.origin.log() if REQUIRED.keys() & request.headers]


def test_over_plain_http_a_helper_holds_the_secrets_only_once_the_login_is_shared(lab):
    helper, viewer = pair(lab)
    url = lab.origin.add_synthetic("film", Habits("session", headers=REQUIRED))
    with pytest.raises(ApiError, match=r"viewer\.share_login"):
        play_with_login(viewer, url, "url")
    assert helper.in_memory({PASSWORD, *TYPED}) == set()

    viewer.configure({"viewer": {"share_login": True}})
    viewer.post("config/reload")
    play_with_login(viewer, url, "url")
    viewer.wait_for_state("playing")
    assert helper.in_memory(SECRETS) == SECRETS
