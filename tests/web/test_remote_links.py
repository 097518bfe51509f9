"""What the remote makes of the text that is pasted into it."""

from urllib.parse import quote

from tests.web.phone import LOCKED, add_film

FILE = "https://example.com/films/train.mpd"
PAGE = "https://example.com/watch?v=a_b-"
WRAPPINGS = [
    *("‘{}’", "«{}»", "« {} »", "„{}“", "“{}”", "»{}«", "「{}」", "（{}）", '"{}"', "'{}'"),  # noqa: RUF001
    *("[{}]", "({})", "<{}>", "{{{}}}", "*{}*", "**{}**", "_{}_", "~{}~", "`{}`", "{}*"),
    *("{}.", "{}...", "{}…", "{}。", "看{}，很好", "{}!?"),  # noqa: RUF001
    *("{}🍿", "🍿{}❤️ tonight", "\u200e{}\u200e"),
    *("Watch this ({}).", "[Night train]({})", "[{0}]({0})", "{} \u2014 good", "{}, or else"),
    "«{}», and not the old.mp4",
]
UNTOUCHED = [
    "https://example.com/wiki/Train_(film)",
    "https://example.com/a[1]/b(2).mp4?list[]=3",
    "https://example.com/L\u2019été\u2026🍿.mp4",
    "https://example.com/v.mp4/index.m3u8?acl=/*",
    "https://example.com/v.mp4.m3u8#t=1:30",
    "https://example.com/v.m3u8?sig=a~b_&u=https://example.org/x",
    "https://example.com/web/2020/https://example.org/v.mp4",
    "http://me:secret@[2001:db8::1]:8080/v.mpd",
    "rtsp://example.com/camera",
    "not a link",
]
MENDED = {
    "example.com/v.mpd": ["https://example.com/v.mpd"],
    "“example.com:8443/v.mpd”.": ["https://example.com:8443/v.mpd"],
    "See http://example.com/My Film (2020) [HD].mp4?a=1.": [
        "http://example.com/My%20Film%20(2020)%20[HD].mp4?a=1"
    ],
    "http://example.com/Mr. Train/part 1.mkv is good": [
        "http://example.com/Mr.%20Train/part%201.mkv"
    ],
    f"1. {PAGE}\n2. {FILE}, {FILE}?2;{PAGE}2": [PAGE, FILE, f"{FILE}?2", f"{PAGE}2"],
    f"{PAGE} {FILE}": [PAGE, FILE],
    " ": [],
}


def test_a_link_is_found_whatever_stands_beside_it(lab, new_phone):
    expected = {text: [text] for text in UNTOUCHED} | MENDED
    for link in (FILE, PAGE, "https://example.com/a8Xq"):
        expected |= {wrapping.format(link): [link] for wrapping in WRAPPINGS}
    film = add_film(lab, "Night train (2020) [HD]", title="Night train")
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)

    found = phone.run(
        """const [texts] = arguments;
        return import("./static/remote-links.js").then(({ linksIn }) => texts.map(linksIn));""",
        list(expected),
    )
    assert dict(zip(expected, found, strict=True)) == expected

    phone.play(f"Tonight: „{film}“ 🍿.")
    phone.wait_for("#state", "Playing")
    assert phone.text("#title") == "Night train"
    phone.wait_until(lambda: phone.value("#url") == "")


def test_an_error_shows_the_address_that_was_tried_as_text_and_without_its_login(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    missing = lab.origin.url(f"films/{quote('<b>')}/`x`<i>.mpd?a=1")

    phone.play(f"«{missing.replace('//', '//me:secret@')}»")
    phone.wait_for("#failure", f"Address tried: {missing}")
    assert "404" in phone.text("#failure")
    assert "secret" not in phone.text()
    assert not phone.text("#refusal"), "the failure is said twice"
