import pytest

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_URL_LENGTH
from cmvsd.media.urls import check_url, resolve, with_query_of


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("g", "http://a/b/c/g"),
        ("./g/", "http://a/b/c/g/"),
        ("/g", "http://a/g"),
        ("//g", "http://g"),
        ("?y", "http://a/b/c/d;p?y"),
        ("", "http://a/b/c/d;p?q"),
        ("g#s", "http://a/b/c/g"),
        (".", "http://a/b/c/"),
        ("..", "http://a/b/"),
        ("../../../g", "http://a/g"),
        ("g/../h", "http://a/b/c/h"),
        ("..g", "http://a/b/c/..g"),
        ("g?y/../x", "http://a/b/c/g?y/../x"),
        ("sig//g", "http://a/b/c/sig//g"),
        ("https://e/x/../g", "https://e/g"),
    ],
)
def test_references_resolve_by_rfc_3986(reference, expected):
    assert resolve("http://a/b/c/d;p?q", reference) == expected


def test_a_base_with_no_path_is_the_root():
    assert resolve("http://a", "g") == "http://a/g"


def test_a_pasted_url_is_tidied():
    assert (
        check_url(" HTTPS://[::1]:8443/A b.mpd?x=1#t=3\n") == "https://[::1]:8443/A b.mpd?x=1#t=3"
    )


@pytest.mark.parametrize(
    "url",
    [
        "",
        "video.mpd",
        "file:///video.mpd",
        "ftp://a.test/v.mpd",
        "http://",
        "http://a.test:99999/",
        "http://[::1/",
        "http://a.test/x\r\nHost: b",
        "http://a.test\\@b.test/",
        "http://a.test/" + "x" * MAX_URL_LENGTH,
    ],
    ids=lambda url: repr(url[:30]),
)
def test_other_urls_are_refused(url):
    with pytest.raises(MediaError):
        check_url(url)


def test_a_refusal_does_not_repeat_a_token():
    with pytest.raises(MediaError) as refusal:
        check_url("ftp://me:secret@a.test/secret/v.mpd?token=secret")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("https://a.test/1.m4s", "https://a.test/1.m4s?token=t&v=1"),
        ("https://a.test/1.m4s?v=2", "https://a.test/1.m4s?v=2&token=t"),
        ("https://b.test/1.m4s", "https://b.test/1.m4s"),
        ("http://a.test/1.m4s", "http://a.test/1.m4s"),
        ("https://a.test:8443/1.m4s", "https://a.test:8443/1.m4s"),
    ],
)
def test_a_query_is_carried_only_within_its_origin(url, expected):
    assert with_query_of("https://a.test/v.mpd?token=t&v=1", url) == expected


@pytest.mark.parametrize(
    "url",
    [
        "me:secret@a.test/secret/v.mpd?token=secret",
        "a.test/secret/v.mpd#secret",
        "htp://a.test/my films/secret/v.mpd",
    ],
)
def test_nor_does_the_refusal_of_a_mistyped_url(url):
    with pytest.raises(MediaError, match=r"a\.test/.*v\.mpd") as refusal:
        check_url(url)
    assert "secret" not in str(refusal.value)
