"""Pages that turn a program away, through a real daemon and real yt-dlp."""

import http.server
import math
import threading

import pytest

from tests.lab.device import ApiError

PAGE = '<html><title>A film</title><video src="{}"></video></html>'


class Site(http.server.BaseHTTPRequestHandler):
    """A path begins with the status that a program gets. A browser gets the page."""

    def do_GET(self):
        is_browser = "Mozilla" in self.headers["User-Agent"]
        status = 200 if is_browser else int(self.path[1:4])
        body = PAGE.format(self.server.film).encode() if status == 200 else b""
        self.send_response(status)
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Retry-After", "3600")
        if "policy" in self.path:
            self.send_header("Content-Security-Policy", "a" * 10_000)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(lab):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.film = lab.origin.add_synthetic("film", duration_s=120)
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def viewer(lab):
    viewer = lab.device("viewer", math.inf)
    lab.start()
    return viewer


def stand_in(viewer, folder, script):
    """Have the daemon run this in yt-dlp's place. Its options are on its standard input."""
    (folder / "yt-dlp").write_text(f"#!/bin/sh\n{script} >&2\nexit 1\n")
    (folder / "yt-dlp").chmod(0o755)
    viewer.environment["PATH"] = f"{folder}:/usr/bin:/bin"


@pytest.mark.parametrize(
    "path",
    [
        "200/policy",
        "429/watch",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("400/v", "202/v", "403/v.aspx", "404/")
        ),
    ],
)
def test_whatever_is_not_media_is_given_to_yt_dlp(site, viewer, path):
    viewer.play(site + path)
    assert viewer.wait_for_state("playing", 30)["playback"]["title"].startswith("A film")


def test_yt_dlp_gets_the_url_as_typed_and_a_sites_own_reason_stands_alone(lab, site, tmp_path):
    viewer = lab.device("viewer", math.inf)
    stand_in(viewer, tmp_path, f"cat > {tmp_path}/options; echo 'ERROR: [site] 1: Private video'")
    lab.start()
    with pytest.raises(ApiError, match="Private video") as raised:
        viewer.play(site + "200/#!/video/7")
    assert "SIM" not in str(raised.value)
    assert f"{site}200/#!/video/7" in (tmp_path / "options").read_text()
