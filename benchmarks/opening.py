"""The slowest of the `FORMS` in `manifest.py`, which prints them all when it is run by itself."""

from functools import partial
from xml.etree import ElementTree

from benchmarks.figures import Figure, Goal
from benchmarks.manifest import FORMS, index, manifest, median_ms, open_and_start
from benchmarks.trials import Trial
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES


def manifests(_workspace):
    short_ms = {form: _open_ms(form, 3) for form in FORMS}
    slowest = max(short_ms, key=short_ms.get)
    parse_ms = median_ms(partial(ElementTree.fromstring, manifest(slowest, 3)))
    growth = max(
        _open_ms(form, 30) / short_ms[form]
        for form in FORMS
        if len(manifest(form, 30)) <= MAX_DOCUMENT_BYTES
    )
    label = "Opening a 3-hour manifest of 10 levels, slowest form, ms"
    return [
        Figure(label, short_ms[slowest], parse_ms, "XML parse", Goal(100)),
        Figure("Opening one of 30 hours, times as long, worst form", growth, goal=Goal(10)),
    ]


def _open_ms(form, hours):
    sidx = index(hours * 1800, "uneven" in form)
    return median_ms(partial(open_and_start, manifest(form, hours), sidx))


TRIALS = [Trial(manifests, repeated=False)]
