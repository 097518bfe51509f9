"""Coverage-guided fuzzing of the parsers: `python -m tests.fuzz TARGET [libFuzzer options]`.

The corpus, and any input that fails, are kept under .fuzz/TARGET.
"""

import random
import re
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["cmvsd"]):
    from tests.fuzz import sources, targets, upstream
    from tests.fuzz.targets import EDGE_VALUES, MANIFESTS
    from tests.net.channel import fuzzing

TARGETS = (
    targets.TARGETS
    | sources.TARGETS
    | {"wire": (fuzzing.message, fuzzing.SEEDS), "upstream": (upstream.check, upstream.SEEDS)}
)

_VALUE = re.compile(rb'(?<==")[^"]*(?=")|(?<=<BaseURL>)[^<]*')
_ATTRIBUTE = re.compile(rb' \w+="[^"]*"')
_ELEMENT = re.compile(rb"(?=(<(\w+)[^>]*?(?:/>|>.*?</\2>)))")
_EXTRA = b' start="PT1S" eptDelta="-1" startNumber="0" indexRange="0-200" type="dynamic" k="2"'


def mutate_xml(data, max_size, seed):
    """Most changes to bytes only break the XML, so most changes here are to values and elements."""
    chance = random.Random(seed)
    donor = chance.choice([data, *MANIFESTS])

    def spans(pattern, text):
        return [m.span(1 if pattern is _ELEMENT else 0) for m in pattern.finditer(text)] or [(0, 0)]

    pattern = chance.choice([_VALUE, _VALUE, _VALUE, _ATTRIBUTE, _ELEMENT, None])
    if pattern is None:
        return atheris.Mutate(data, max_size)
    start, end = chance.choice(spans(pattern, data))
    donor += _EXTRA
    borrowed = donor[slice(*chance.choice(spans(pattern, donor)))]
    if pattern is _VALUE:
        options = [
            borrowed,
            chance.choice(EDGE_VALUES),
            atheris.Mutate(data[start:end] or b"1", 64),
        ]
    else:
        options = [b"", borrowed, data[start:end] + borrowed]
    return (data[:start] + chance.choice(options) + data[end:])[:max_size]


def main(name, *options):
    target, seeds = TARGETS[name]
    corpus = Path(".fuzz", name, "corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds() if callable(seeds) else seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    arguments = [f"-artifact_prefix={corpus.parent}/", "-max_len=4096", "-timeout=20", *options]
    extra = {"custom_mutator": mutate_xml} if name == "manifest" else {}
    atheris.Setup([name, *arguments, str(corpus)], target, **extra)
    atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"Name a target: {', '.join(TARGETS)}.")
    main(*sys.argv[1:])
