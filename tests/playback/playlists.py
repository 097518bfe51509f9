"""The numbered pattern in each form of HLS, packaged by ffmpeg and by shaka-packager.

Every form lasts SECONDS, in segments of a second unless it says otherwise. The first playlist has
the name of a DASH manifest, since a format is told by its content.
"""

import os
import re
import shutil
import subprocess
from functools import partial

import pytest
from cryptography.hazmat.primitives import ciphers, padding

from tests.playback.pattern import FPS, HEVC, MANIFEST, encode

SECONDS = 4
SHAKA = os.environ.get("SHAKA_PACKAGER")  # `make test-hls` installs it

_PNG = b"\x89PNG\r\n\x1a\n" + bytes(62)
_WRAP_S = 2**33 / 90_000


def _h264(key_frames=FPS):
    return f"-c:v libx264 -preset veryfast -bf 3 -g {key_frames} -sc_threshold 0"


def _level(options="", video=None, audio="-c:a aac", seconds=SECONDS, first_frame=0, size="128x72"):
    """The folder of one media playlist, v.m3u8."""
    tracks = f"-map 0:v -s {size} {video or _h264()}" if video != "" else ""
    tracks += f" -map 1:a {audio}" if audio else ""
    words = f"{tracks} -f hls -hls_time 1 -hls_playlist_type vod {options} v.m3u8"
    return encode(words.split(), seconds, first_frame)


def _master(folder, *levels, sound=None):
    """Levels that were packaged one by one, so that each has its own clock."""
    lines = ["#EXTM3U"]
    if sound:
        shutil.copytree(sound, folder / "sound")
        lines.append('#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Beeps",URI="sound/v.m3u8"')
    for number, level in enumerate(levels):
        shutil.copytree(level, folder / str(number))
        group = ',AUDIO="a"' if sound else ""
        lines += [f"#EXT-X-STREAM-INF:BANDWIDTH={number + 2}00000{group}", f"{number}/v.m3u8"]
    (folder / MANIFEST).write_text("\n".join(lines))


def _together(folder, options="", apart=False, video=None, audio="-c:a aac", top="128x72"):
    """Two levels and ffmpeg's own master playlist."""
    tracks = f"-map 0:v -map 0:v -map 1:a {'' if apart else '-map 1:a'} {video or _h264()} {audio}"
    tracks += f" -s:v:0 128x72 -s:v:1 {top} -b:v:0 200k -b:v:1 300k"
    streams = "v:0,agroup:a v:1,agroup:a a:0,agroup:a" if apart else "v:0,a:0 v:1,a:1"
    packaging = f"-f hls -hls_time 1 -hls_playlist_type vod -master_pl_name {MANIFEST} {options}"
    words = [*f"{tracks} {packaging}".split(), "-var_stream_map", streams, "v%v.m3u8"]
    shutil.copytree(encode(words, SECONDS), folder, dirs_exist_ok=True)


def edit(path, pattern, replacement, count=0):
    text, changes = re.subn(pattern, replacement, path.read_text(), count=count)
    assert changes
    path.write_text(text)


def _own_clocks(folder):
    """Without B-frames ffmpeg starts the clock earlier. The sequence numbers differ too."""
    other = _level("-start_number 700 -output_ts_offset 500", f"{_h264()} -bf 0")
    _master(folder, _level(), other)


def _other_cuts(folder):
    _master(folder, _level(), _level("-hls_time 2", _h264(2 * FPS)))


def _spliced(folder, tag="#EXT-X-DISCONTINUITY\n", options="", apart=False):
    """Its second half starts its clock again, and in MPEG-TS has other PIDs."""
    half = SECONDS // 2

    def splice(name, **tracks):
        pids = "" if "fmp4" in options else "-hls_segment_options mpegts_start_pid=900"
        halves = [
            _level(f"{options} {own}", seconds=half, first_frame=number * half * FPS, **tracks)
            for number, own in enumerate(("", pids))
        ]
        texts = []
        for number, source in enumerate(halves):
            shutil.copytree(source, folder / name / str(number))
            text = (source / "v.m3u8").read_text()
            text = re.sub(r'(?m)^(?=v)|(?<=URI=")', f"{number}/", text)
            texts.append(text[re.search("#EXT-X-MAP|#EXTINF", text).start() :].rpartition("#")[0])
        playlist = f"#EXTM3U\n{texts[0]}{tag}{texts[1]}#EXT-X-ENDLIST\n"
        (folder / name / "v.m3u8").write_text(playlist)
        return folder / name

    if apart:
        _master(
            folder,
            splice("picture", audio="", video=f"{_h264()} -bf 0"),
            sound=splice("beeps", video=""),
        )
    else:
        _master(folder, splice("both"))


def encrypt(data, key, iv):
    padder = padding.PKCS7(128).padder()
    cipher = ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.CBC(iv)).encryptor()
    return cipher.update(padder.update(data) + padder.finalize()) + cipher.finalize()


def _encrypted(folder):
    """By ffmpeg, with a stated IV."""
    _master(folder, _level(f"-hls_enc 1 -hls_enc_key {'k' * 16}"))


def _encrypted_by_number(folder):
    """A key for each two segments and no IV; in fMP4, initialization is encrypted too."""
    for playlist in folder.rglob("*.m3u8"):
        lines, number, key = [], 0, None
        for line in playlist.read_text().splitlines():
            named = re.fullmatch(r'#EXT-X-MAP:URI="(.*)"|([^#].*)', line)
            if named and key != (key := bytes([number // 2]) * 16):
                (playlist.parent / f"{number // 2}.key").write_bytes(key)
                lines.append(f'#EXT-X-KEY:METHOD=AES-128,URI="{number // 2}.key"')
            if named:
                file = playlist.parent / (named[1] or named[2])
                file.write_bytes(encrypt(file.read_bytes(), key, number.to_bytes(16)))
                number += bool(named[2])
            lines.append(line)
        playlist.write_text("\n".join(lines))


def _then(first, second):
    return lambda folder: (first(folder), second(folder))


def _packed(folder):
    """ffmpeg writes no timestamp into packed audio, so the playlist's times have to do."""
    words = "-map 1:a -c:a aac -f segment -segment_time 1 -segment_list v.m3u8 %d.aac"
    _master(folder, _level(audio=""), sound=encode(words.split(), SECONDS))


def _gap(folder):
    _together(folder)
    edit(folder / "v0.m3u8", r"(?m)^v01\.ts", "#EXT-X-GAP\nmissing.ts")
    edit(folder / "v1.m3u8", r"(?m)^v12\.ts", "#EXT-X-GAP\nmissing.ts")


def _disguised(folder):
    _together(folder)
    for segment in folder.glob("*.ts"):
        segment.write_bytes(_PNG + segment.read_bytes())


def _ragged(folder):
    """Cut by size: inside packets, pictures and frames of sound."""
    _master(folder, _level(video=f"{_h264()} -qp 1"))
    segments = sorted((folder / "0").glob("*.ts"))
    whole = b"".join(segment.read_bytes() for segment in segments)
    start = 0
    for number, segment in enumerate(segments, 1):
        end = start + len(segment.read_bytes()) + (1000 if number == 1 else 0)
        segment.write_bytes(whole[start:end])
        start = end


_FMP4 = "-hls_segment_type fmp4"
BY_FFMPEG = {
    "ts": _together,
    "ts-sound-apart": partial(_together, apart=True),
    "ts-ranges": partial(_together, options="-hls_flags single_file"),
    "ts-own-clocks": _own_clocks,
    "ts-other-cuts": _other_cuts,
    "ts-resized": partial(_together, top="256x144"),
    "ts-hevc-ac3": partial(_together, video=HEVC, audio="-c:a ac3"),
    "ts-eac3": partial(_together, audio="-c:a eac3"),
    "ts-mp3": partial(_together, audio="-c:a libmp3lame"),
    "ts-wrapping": partial(_together, options=f"-output_ts_offset {_WRAP_S - 3.9}", apart=True),
    "ts-disguised": _disguised,
    "ts-ragged": _ragged,
    "ts-between-key-frames": lambda folder: _master(
        folder, _level("-hls_flags split_by_time", _h264(35))
    ),
    "ts-gap": _gap,
    "ts-discontinuity": _spliced,
    "ts-discontinuity-sound-apart": partial(_spliced, apart=True),
    "ts-unmarked-jump": partial(_spliced, tag=""),
    "ts-aes": _encrypted,
    "ts-aes-rotating": _then(partial(_together, apart=True), _encrypted_by_number),
    "fmp4": partial(_together, options=_FMP4),
    "fmp4-sound-apart": partial(_together, options=_FMP4, apart=True),
    "fmp4-ranges": partial(_together, options=f"{_FMP4} -hls_flags single_file", apart=True),
    "fmp4-discontinuity": partial(_spliced, options=_FMP4),
    "fmp4-aes": _then(partial(_together, options=_FMP4, apart=True), _encrypted_by_number),
    "packed": _packed,
}


def _shaka(folder, picture, sound, options="", audio="-c:a aac"):
    """`picture` and `sound` say where each track goes, with {} for its name."""
    level = f"-map 0:v -s 128x72 -sws_flags neighbor -pix_fmt yuv420p {_h264()}"
    outputs = [f"{level} -qp {20 - 15 * n} {n}.mp4" for n in range(2)]
    source = encode(f"{' '.join(outputs)} -map 1:a {audio} a.mp4".split(), SECONDS)
    tracks = [("0", "video", picture), ("1", "video", picture), ("a", "audio", sound)]
    streams = [
        f"in={source}/{name}.mp4,stream={kind},{place.format(name, name)},playlist_name={name}.m3u8"
        for name, kind, place in tracks
    ]
    packaging = f"--segment_duration 1 --hls_master_playlist_output {MANIFEST} {options}"
    subprocess.run(
        [SHAKA, *streams, *packaging.split()], cwd=folder, check=True, capture_output=True
    )


_TS, _M4S = (
    "segment_template={}-$Number$.ts",
    "init_segment={}.mp4,segment_template={}-$Number$.m4s",
)
_AAC = "segment_template={}-$Number$.aac"


def _shaka_marked(folder):
    """Shaka cannot splice, so its clock runs on across the tag."""
    _shaka(folder, _TS, _AAC)
    for playlist in folder.glob("*.m3u8"):
        edit(playlist, r"(#EXTINF:.*\n.*-3\.)", r"#EXT-X-DISCONTINUITY\n\1")


def _shaka_gap(folder):
    _shaka(folder, _TS, _TS)
    for playlist in ("0", "1"):
        edit(
            folder / f"{playlist}.m3u8", rf"{playlist}-{int(playlist) + 2}\.ts", "#EXT-X-GAP\nx.ts"
        )


BY_SHAKA = {
    "shaka-ts": partial(_shaka, picture=_TS, sound=_TS),
    "shaka-ts-ranges": partial(_shaka, picture="output={}.ts", sound="output={}.ts"),
    "shaka-ts-discontinuity": _shaka_marked,
    "shaka-ts-gap": _shaka_gap,
    "shaka-packed-aac": partial(_shaka, picture=_TS, sound=_AAC),
    "shaka-packed-ac3": partial(
        _shaka, picture=_TS, sound="segment_template={}-$Number$.ac3", audio="-c:a ac3"
    ),
    "shaka-fmp4": partial(_shaka, picture=_M4S, sound=_M4S),
    "shaka-fmp4-ranges": partial(_shaka, picture="output={}.mp4", sound="output={}.mp4"),
    # Shaka itself encrypts only with SAMPLE-AES.
    "shaka-packed-aes": _then(partial(_shaka, picture=_TS, sound=_AAC), _encrypted_by_number),
}
FORMS = BY_FFMPEG | BY_SHAKA


def cases(*usual):
    """Every form, as a test's parameter. All but the usual ones are slow."""
    absent = pytest.mark.skipif(not SHAKA, reason="`make test-hls` installs shaka-packager")
    return [
        pytest.param(
            form, marks=[pytest.mark.slow] * (form not in usual) + [absent] * (form in BY_SHAKA)
        )
        for form in FORMS
    ]


def packaged(form, folder):
    folder.mkdir()
    FORMS[form](folder)
    return folder
