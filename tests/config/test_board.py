import pytest

from cmvsd.config import board
from cmvsd.config.loading import masked, with_values
from cmvsd.config.schema import Config
from tests.media.making import level, mpd, opened, video


def tallest(model, tmp_path, monkeypatch, codecs="avc1.640028", fps="30", config=None):
    monkeypatch.setattr(board, "MODEL_FILE", tmp_path / "model")
    if model:
        board.MODEL_FILE.write_text(f"Raspberry Pi {model}\0")
    preferences = with_values(Config(), config or {}).viewer.preferences()
    levels = (
        level(
            f"v{h}", width=h * 16 // 9, height=h, bandwidth=h * 4000, codecs=codecs, frameRate=fps
        )
        for h in (240, 360, 480, 720, 1080, 2160)
    )
    limits = {"max_height": preferences.max_height, "board": preferences.board}
    return opened(mpd(video(*levels)), **limits).segment(0).ladder[-1].height


@pytest.mark.parametrize(
    ("model", "codecs", "fps", "lines"),
    [
        ("Zero W Rev 1.1", "avc1.640028", "25", 480),
        ("Zero 2 W Rev 1.0", "avc1.640028", "30000/1001", 720),
        ("Zero 2 W Rev 1.0", "avc1.640028", "60", 480),
        ("Zero 2 W Rev 1.0", "hvc1.1.6.L93.B0", "30", 360),
        ("3 Model B Plus Rev 1.3", "avc1.640028", "30", 1080),
        ("4 Model B Rev 1.4", "avc1.640028", "60", 720),
        ("4 Model B Rev 1.4", "avc1.640028", "90000", 1080),
        ("4 Model B Rev 1.4", "avc1.640028", "1/0", 1080),
        ("400 Rev 1.0", "hvc1.1.6.L93.B0", "60", 1080),
        ("5 Model B Rev 1.0", "avc1.640028", "60", 1080),
        (None, "avc1.640028", "60", 1080),
    ],
)
def test_the_default_follows_board_codec_and_frame_rate(
    tmp_path, monkeypatch, model, codecs, fps, lines
):
    assert tallest(model, tmp_path, monkeypatch, codecs, fps) == lines


def test_a_max_height_that_is_set_wins_over_the_board(tmp_path, monkeypatch):
    config = {"viewer.max_height": 1080}
    assert tallest("Zero 2 W Rev 1.0", tmp_path, monkeypatch, fps="60", config=config) == 1080


def test_an_unset_max_height_is_still_shown_as_a_number():
    assert masked(Config())["viewer"]["max_height"] == 1080
