import shutil
import subprocess
from dataclasses import replace

import pytest

from cmvsd.demo.clip import MANIFEST, Clip, Level, ensure_clip
from cmvsd.errors import CmvsdError

CLIP = Clip(4, 2, (Level(0.5, 90), Level(2.2, 144)))


def test_segments_have_their_nominal_size_and_are_encoded_once(tmp_path, monkeypatch, unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")
    progress = []
    folder = ensure_clip(CLIP, tmp_path, progress.append)
    assert progress[-1] > 0.9
    assert 'contentType="audio"' in (folder / MANIFEST).read_text()
    for stream, level in enumerate(CLIP.ladder):
        sizes = [path.stat().st_size for path in folder.glob(f"chunk-stream{stream}-*")]
        assert sizes == pytest.approx([level.bitrate_mbps * 250_000] * 2, rel=0.05)

    monkeypatch.setenv("PATH", "")
    assert ensure_clip(CLIP, tmp_path) == folder


def test_a_title_is_drawn_as_it_is_written(tmp_path, unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")

    def picture(title):
        folder = ensure_clip(replace(CLIP, duration_s=0.2, title=title), tmp_path)
        stream = b"".join(path.read_bytes() for path in sorted(folder.glob("*stream1*"))[::-1])
        command = ["ffmpeg", "-v", "error", "-i", "-", "-frames:v", "1", "-f", "rawvideo", "-"]
        return subprocess.run(command, input=stream, capture_output=True, check=True).stdout

    # If they were expanded, the first two would both draw "2".
    titles = ["%{eif:1+1:d}", "%{eif:4/2:d}", "a':x=0,[b];\\"]
    assert len({picture(title) for title in titles}) == len(titles)


def test_a_missing_ffmpeg_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(CmvsdError, match="apt install ffmpeg"):
        ensure_clip(CLIP, tmp_path)


def test_a_failed_encoding_leaves_nothing_in_the_cache(tmp_path, monkeypatch):
    ffmpeg = tmp_path / "ffmpeg"
    ffmpeg.write_text(f"#!/bin/sh\necho > {MANIFEST}\necho 'No such filter' >&2\nexit 1\n")
    ffmpeg.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CmvsdError, match="No such filter"):
        ensure_clip(CLIP, tmp_path / "cache")
    assert not list((tmp_path / "cache").rglob(MANIFEST))
