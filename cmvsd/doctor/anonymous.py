"""Takes out of cmvsd's own sentences whatever could name a video, so that they can be published.

This relies on how the sentences are written: text from outside is a URL or a host, stands between
quotes, or follows "yt-dlp failed".
"""

import ipaddress
import re

from cmvsd.config.schema import KEYS
from cmvsd.config.values import GROUP_KEY, is_ip

_URL = re.compile(r"(?i)\b[a-z][a-z0-9+.-]{0,15}://\S*")
# From the first quote to the last, since the text may hold quotes too. An apostrophe opens none.
_QUOTED = re.compile(r"""(?<!\w)['"].*(?:['"](?!\w)|…$)""")
_SITE_ERROR = re.compile(r"(?<=yt-dlp failed: ).*")
_HOST = re.compile(r"(?<![\w/.@-])(?:[\w-]+\.)+[\w-]+|(?<![\w:])(?:[0-9a-f]*:){3,7}[0-9a-f]+")
_FIGURE = re.compile(r"v?[0-9]+(?:\.[0-9]+){1,2}\w*")  # such as 1.5 or 3.0.21
_OWN_FILE = re.compile(r"[\w-]+\.(?:service|socket|toml|json|db|conf|token|key)|[\w.-]+\.so[.0-9]*")
_FRAME = re.compile(r'\s+(?:\| )?\s*File "[^"]*\.py", line [0-9]+, in [\w<>]+')
_EXCEPTION = re.compile(r"\s+(?:\| )?[\w.]*(?:Error|Exception|Group|Traceback)\b")


def anonymous(sentence: str) -> str:
    sentence = GROUP_KEY.sub("(a group key)", sentence)
    sentence = _SITE_ERROR.sub("(its reason)", sentence)
    sentence = _QUOTED.sub("(text)", sentence)
    sentence = _URL.sub("(a URL)", sentence)
    return _HOST.sub(lambda name: name[0] if _is_no_host(name[0]) else "(a host)", sentence)


def anonymous_log_line(line: str) -> str | None:
    """A traceback's lines are indented. Of those, only the places and the error's type are kept."""
    if not line.startswith(" "):
        return anonymous(line)
    kept = _FRAME.match(line) or _EXCEPTION.match(line)
    return kept[0] if kept else None


def _is_no_host(name: str) -> bool:
    """A private address is kept, since it tells much of the WiFi and nothing of a video."""
    if is_ip(name):
        return not ipaddress.ip_address(name).is_global
    return name in KEYS or bool(_FIGURE.fullmatch(name) or _OWN_FILE.fullmatch(name))
