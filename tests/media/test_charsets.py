"""Subtitles in the code page that Windows has for their language."""

import pytest

from cmvsd.media.charsets import decode_any_text
from cmvsd.media.presentation import Resource, Span, SubtitlePiece
from cmvsd.media.subtitles.sheets import read_sheet

LINES = [
    ("ru", "cp1251", "Поезд уходит в шесть"),
    ("fra", "cp1252", "Où est l\u2019été, Noël ?"),
    ("und", "cp1252", "Schöne Grüße"),
    ("pl", "cp1250", "Pociąg odjeżdża o szóstej"),
    ("sr", "cp1250", "Voz će poći u šest"),
    ("sr", "cp1251", "Воз полази у шест"),  # noqa: RUF001
    ("el", "cp1253", "Το τρένο φεύγει στις έξι"),  # noqa: RUF001
    ("tr", "cp1254", "Tren altıda kalkıyor"),  # noqa: RUF001
    ("he", "cp1255", "הרכבת יוצאת בשש"),
    ("ar", "cp1256", "يغادر القطار في السادسة"),
    ("th", "cp874", "รถไฟออกหกโมง"),
    ("ja", "cp932", "電車は六時に出ます"),
    ("ko", "cp949", "기차는 여섯 시에 떠납니다"),
    ("zh-CN", "gb18030", "火车六点出发了我们走吧"),
    ("zh-TW", "cp950", "火車六點出發了我們走吧"),
]


def shown(line, encoding, language):
    piece = SubtitlePiece(Resource(()), Span(0, 9), language=language)
    data = f"1\r\n00:00:01,000 --> 00:00:02,000\r\n{line}\r\n".encode(encoding)
    return read_sheet(piece, b"", data).cues[0].text


@pytest.mark.parametrize(("language", "code_page", "line"), LINES)
def test_a_file_reads_the_same_in_its_code_page_and_in_unicode(language, code_page, line):
    for encoding in (code_page, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        assert shown(line, encoding, language) == line, encoding


def test_a_stray_byte_in_utf_8_costs_one_letter():
    assert decode_any_text("Привет".encode() + b"\xff", ["cp1251"]) == "Привет\ufffd"


@pytest.mark.parametrize("language", ["und", "ru", "ar", "zh"])
@pytest.mark.parametrize("line", ["♪ ♪", "½ ¾", "ÉÀÈ", "ààà", "😀"])
def test_valid_utf_8_is_never_taken_for_a_code_page(language, line):
    assert shown(line, "utf-8", language) == line
