from datetime import date

import psutil
import pytest

from cmvsd.doctor import pages


@pytest.mark.parametrize(
    ("version", "level", "words"),
    [
        ("2026.05.22", "ok", "yt-dlp 2026.05.22 is 10 days old"),
        ("2026.01.01.123456", "note", "151 days old, and sites change"),
        ("2023.03.04", "note", "too old for cmvsd"),
        ("nonsense", "note", "does not tell its version"),
    ],
)
def test_the_age_of_yt_dlp_is_shown(tmp_path, monkeypatch, version, level, words):
    (tmp_path / "yt-dlp").write_text(f"#!/bin/sh\necho {version}\n")
    (tmp_path / "yt-dlp").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    finding = pages.check_pages(today=date(2026, 6, 1))
    assert finding.level == level
    assert words in finding.message


def test_its_absence_is_a_note_that_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(pages, "find_program", lambda path: None)
    finding = pages.check_pages(date(2026, 6, 1))
    assert finding.level == "note"
    assert "pipx install" in finding.message


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("version", "board_mib", "level", "words"),
    [
        ("v20.19.2", 2048, "note", "node-20.19.2 is too old for yt-dlp"),
        ("v99.0.0", 2048, "ok", "runs JavaScript with node-99.0.0"),
        ("v99.0.0", 416, "ok", "also need QuickJS, which it does not find"),
    ],
)
def test_real_yt_dlp_says_which_runtime_will_do(
    tmp_path, monkeypatch, version, board_mib, level, words
):
    (tmp_path / "node").write_text(f"#!/bin/sh\necho {version}\n")
    (tmp_path / "node").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    memory = psutil.virtual_memory()._replace(total=board_mib * 2**20)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    finding = pages.check_pages(pages.OLDEST)
    assert words in finding.message
    assert finding.level == level
