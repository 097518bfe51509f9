"""What a release has, and the checkout lacks."""

_TYPES = {bool: "flag", int: "number", float: "number", str: "text", list: "list", dict: "object"}
# A retired key still loads, but is no longer among the settings in force. CHANGELOG.md names each.
RETIRED_KEYS = ("sharing.resolve_pages",)


def without_retired_keys(settings):
    """Takes the settings by section, as the API gives them."""
    return {
        section: {key: keys[key] for key in keys if f"{section}.{key}" not in RETIRED_KEYS}
        for section, keys in settings.items()
    }


def assert_kept(released, present):
    assert released, "Nothing was found in the release, so nothing is compared."
    lost = sorted(set(released) - set(present))
    assert not lost, "\n".join(["The checkout has lost or changed:", *lost])


def assert_fields_kept(released, present):
    """Of two JSON documents. A null says that a field exists, and nothing of its type."""
    old, new = set(_fields(released)), set(_fields(present))
    assert_kept({path for path, _ in old}, {path for path, _ in new})
    typed = {path for path, kind in new if kind}
    assert_kept(
        {f"{path}: {kind}" for path, kind in old if kind and path in typed},
        {f"{path}: {kind}" for path, kind in new},
    )


def _fields(value, path=""):
    yield path, _TYPES.get(type(value))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for inner in value:
            yield from _fields(inner, f"{path}[]")
