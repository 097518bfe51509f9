"""Sets keys in a config file, and keeps its comments: set_keys.py FILE section.key=value ...

A key with an empty value is commented out.
"""

import json
import re
import sys
from pathlib import Path

from cmvsd.config.document import read_text
from cmvsd.errors import CmvsdError


def with_key(lines: list[str], name: str, value: str) -> list[str]:
    section, key = name.split(".")
    headers = [n for n, line in enumerate(lines) if re.match(r"\s*\[\s*\w+\s*\]", line)]
    start = next((n for n in headers if re.match(rf"(?i)\W*{section}\W", lines[n])), None)
    if key.endswith(("_mb", "_day")) and (number := re.fullmatch(r"0*([0-9]+(\.[0-9]+)?)", value)):
        setting = f"{key} = {number[1]}"
    else:
        setting = f"{key} = {json.dumps(value, ensure_ascii=False)}"
    if start is None:
        return [*lines, "", f"[{section}]", setting] if value else lines
    body = range(start + 1, next((n for n in headers if n > start), len(lines)))
    spelling = key.replace("_", "[_-]")
    live = [n for n in body if re.match(rf"(?i)\s*{spelling}\s*=", lines[n])]
    if not value:
        return [f"#{line}" if n in live else line for n, line in enumerate(lines)]
    for n in live or [n for n in body if lines[n].startswith(f"#{key} =")]:
        return [*lines[:n], setting, *lines[n + 1 :]]
    return [*lines[: start + 1], setting, *lines[start + 1 :]]


def main(path: Path, assignments: list[str]) -> None:
    lines = before = read_text(path).splitlines()
    for assignment in assignments:
        lines = with_key(lines, *assignment.split("=", 1))
    if lines != before:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), sys.argv[2:])
    except CmvsdError as error:
        sys.exit(str(error))
