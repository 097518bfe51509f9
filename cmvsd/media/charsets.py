"""Which encoding a site's text is in, where its format allows others than Unicode."""

import contextlib
import io
from collections.abc import Sequence
from xml.parsers import expat

from cmvsd.media import languages
from cmvsd.text import decode_text

WESTERN = ("cp1252",)

# What Windows saves text in, by language. Left to choose among all, the detector takes a line of
# French for Baltic. Where there are two, the language has two scripts or two customs.
_CODE_PAGES = {
    language: code_pages
    for code_pages, written_in in {
        ("cp1250",): "bs cs hr hu pl ro sk sl sq",
        ("cp1251",): "be bg kk mk ru uk",
        ("cp1250", "cp1251"): "sr",
        ("cp1253",): "el",
        ("cp1254",): "az tr",
        ("cp1255",): "he",
        ("cp1256",): "ar fa ur",
        ("cp1257",): "et lt lv",
        ("cp1258",): "vi",
        ("cp874", "iso8859_11"): "th",  # Bookworm's detector lacks the first
        ("cp932", "euc_jp"): "ja",
        ("cp949",): "ko",
        ("gb18030", "cp950"): "zh",
        ("gb18030",): "zh-cn zh-hans zh-sg",
        ("cp950",): "zh-hant zh-hk zh-tw",
    }.items()
    for language in written_in.split()
}
_DECLARATION_BYTES = 256
_MAX_STRAY_SHARE = 0.25  # of the letters beyond ASCII, in text that is still taken for Unicode


def code_pages_of(language: str) -> Sequence[str]:
    subtags = languages.subtags(language)
    return _CODE_PAGES.get("-".join(subtags[:2])) or _CODE_PAGES.get(subtags[0], WESTERN)


def decode_any_text(data: bytes, code_pages: Sequence[str] = WESTERN) -> str:
    """Decode Unicode, or else the likeliest of these code pages, with "\\n" line ends.

    The detector is not asked about Unicode. It misreads short text, and refuses a stray byte.
    """
    text = decode_text(data, "replace")
    stray = len(text) - len(decode_text(data, "ignore"))
    if stray <= _MAX_STRAY_SHARE * (len(text) - len(text.encode("ascii", "ignore"))):
        return text

    from charset_normalizer import from_bytes  # 6 MB, which Unicode does without

    matches = from_bytes(
        data, cp_isolation=[*code_pages], threshold=1e9, preemptive_behaviour=False
    )
    best = matches.best()
    return text if best is None else io.StringIO(str(best), newline=None).read()


def declared_code_page(xml: bytes) -> str | None:
    """Returns the encoding that XML declares, unless that or a byte-order mark says Unicode.

    The parser cannot be left to decode by it. It knows no code page of several bytes a letter, and
    refuses a declaration that an editor left as it was when it saved the file in another form.
    """
    names: list[str | None] = []
    parser = expat.ParserCreate("iso-8859-1")
    parser.XmlDeclHandler = lambda _version, name, _standalone: names.append(name)
    with contextlib.suppress(expat.ExpatError):
        parser.Parse(xml.lstrip()[:_DECLARATION_BYTES].partition(b">")[0] + b">")
    name = names[0] if names and xml.lstrip().startswith(b"<?xml") else None
    return None if name is None or name.lower().startswith("utf") else name
