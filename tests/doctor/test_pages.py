from datetime import date

import pytest

from cmvsd.doctor import pages


@pytest.mark.parametrize(
    ("version", "level", "words"),
    [
        ("2026.05.22", "ok", "yt-dlp 2026.05.22 is 10 days old"),
        ("2026.01.01.123456", "note", "151 days old, and sites change"),
        ("2023.03.04", "problem", "too old for cmvsd"),
        ("nonsense", "problem", "does not tell its version"),
    ],
)
def test_the_age_of_yt_dlp_is_shown(tmp_path, monkeypatch, version, level, words):
    (tmp_path / "yt-dlp").write_text(f"#!/bin/sh\necho {version}\n")
    (tmp_path / "yt-dlp").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    finding = pages.check_pages(resolves_for_peers=True, today=date(2026, 6, 1))
    assert finding.level == level
    assert words in finding.message


def test_its_absence_is_a_problem_only_for_a_helper_that_offers_it(monkeypatch):
    monkeypatch.setattr(pages, "find_program", lambda: None)
    findings = [pages.check_pages(offers, date(2026, 6, 1)) for offers in (False, True)]
    assert [finding.level for finding in findings] == ["note", "problem"]
    assert "pipx install" in findings[0].message
