import codecs
import ipaddress
import json
import socket
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.config import loading
from cmvsd.config.group_key import new_group_key
from cmvsd.config.loading import ConfigError, load_config, masked, reloaded, with_values
from cmvsd.config.schema import KEYS, Config
from cmvsd.errors import UsageError
from cmvsd.node.contract.settings import Settings

KEY = new_group_key()
SAMPLE = '[device]\nname = "küche"\n\n[auction]\nsegments = 3\nvaluation = "paper"\n'


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "cmvsd.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, **options)

    return load


@pytest.fixture
def refusal(load):
    def refusal(content):
        with pytest.raises(UsageError) as raised:
            load(content)
        return str(raised.value)

    return refusal


def test_the_defaults_are_the_nodes_own():
    assert Config().node_settings() == Settings()
    assert Config().device.name == socket.gethostname().partition(".")[0]


def test_every_setting_of_the_node_has_a_key():
    changes = {
        "auction.segments": 5,
        "auction.valuation": "paper",
        "auction.bitrate_policy": "hybrid",
        "viewer.quality_desire": 2.5,
        "viewer.max_buffer_s": 17,
        "sharing.price_per_gb": 7,
        "sharing.energy_price_per_hour": 8,
        "sharing.wifi_price_per_gb": 9,
        "sharing.enabled": False,
        "group.cooperate": False,
        "sharing.monthly_cap_mb": 10,
        "sharing.credit_limit": 11,
    }
    expected = Settings(
        segments=5,
        valuation="paper",
        bitrate_policy="hybrid",
        quality_desire=2.5,
        max_buffer_s=17,
        price_per_gb=7,
        energy_price_per_hour=8,
        wifi_price_per_gb=9,
        sharing=False,
        cooperating=False,
        monthly_cap_mb=10,
        credit_limit=11,
    )
    assert with_values(Config(), changes).node_settings() == expected


def test_the_file_is_looked_for_in_the_documented_order(tmp_path, monkeypatch):
    given, named, system = (tmp_path / name for name in ("given", "named", "system"))
    users = tmp_path / "cmvsd" / "cmvsd.toml"
    users.parent.mkdir()
    for file in (given, named, users, system):
        file.touch()
    monkeypatch.setenv("CMVSD_CONFIG", str(named))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setattr(loading, "SYSTEM_CONFIG", system)
    assert load_config(given).source == given
    assert load_config(None).source == named
    named.unlink()
    with pytest.raises(UsageError, match="There is no file"):
        load_config(None)
    monkeypatch.delenv("CMVSD_CONFIG")
    assert load_config(None).source == users
    users.unlink()
    assert load_config(None).source == system
    system.unlink()
    assert load_config(None) == Config()


@pytest.mark.parametrize(
    "saved",
    [
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.replace("\n", "\r\n").encode(),
        SAMPLE.replace("\n", "\r").encode(),
        SAMPLE.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("utf-16-le"),
        SAMPLE.replace("ü", "u\u0308\u200d"),
        '[Device]\nName = " küche "\n[AUCTION]\nsegments = 3.0\nValuation = "Paper"',
        'device.name = "küche"\nauction = { segments = 3, valuation = "paper" }',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(load, saved):
    assert load(saved) == load(SAMPLE)
    assert load(saved).device.name == "küche"


@pytest.mark.parametrize("value", ["true", "false"])
def test_a_file_with_the_retired_resolve_pages_loads_as_if_it_were_absent(load, value):
    retired = load(f"[sharing]\nresolve_pages = {value}\ncredit_limit = 5")
    assert retired == load("[sharing]\ncredit_limit = 5")
    assert retired.sharing.credit_limit == 5


def test_a_legacy_code_page_is_refused_with_its_line(refusal):
    assert "line 2, is not Unicode text. Save it as UTF-8." in refusal(SAMPLE.encode("cp1252"))


def test_all_problems_are_reported_at_once_with_line_key_and_suggestion(load):
    with pytest.raises(ConfigError) as raised:
        load(
            '[auction]\nsegmnts = 2\nvaluation = "papr"\nprice_per_gb = 3\n'
            "[viewer]\ntheta = 2\nmax_buffer_s = 0\n[sharng]\n"
        )
    assert raised.value.problems == (
        "line 2: auction.segmnts is not a key. Did you mean auction.segments?",
        'line 3: auction.valuation must be "lookahead" or "paper", not "papr". '
        'Did you mean "paper"?',
        "line 4: auction.price_per_gb is not a key. Did you mean sharing.price_per_gb?",
        "line 6: viewer.theta is not a key. Did you mean viewer.quality_desire?",
        "line 7: viewer.max_buffer_s must be a number from 2 to 600, not 0.",
        "line 8: sharng is not a section. Did you mean sharing?",
    )


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("uplink.interface = wwan0", "double quotes"),
        ("uplink.interface = \u201cwwan0\u201d", "curly quotes"),
        ("uplink.limit_mbps = 1,5", "decimal point"),
        ("sharing.monthly_cap_mb = 2 GB", "its unit"),
        ("sharing.enabled = False", "lower case"),
        ("sharing.enabled: true", "Put ="),
        ("[api]\n[api]", "once"),
        ('sharing.enabled = "no"', "true or false"),
        ("sharing.monthly_cap_mb = nan", "a number from 0"),
        ("sharing.price_per_gb = true", "a number from 0"),
        ("auction.segments = 1.5", "whole number"),
        ("auction.segments = 1\nAuction.Segments = 2", "set twice"),
        ('group.peers = "hall:7630"', '["hall:7630"]'),
        ('group.peers = ["a:1", "hall:99999"]', 'entry 2 must be "host:port"'),
        ('group.interface = "any"', "one interface"),
        ('uplink.interface = "../x"', "network interface"),
        ('sharing.allow_hosts = ["https://example.com/"]', "no scheme"),
        ('sharing.allow_networks = ["10.0.0.0/33"]', "a network such as"),
        ('device.name = "a\\u001b[2J"', "invisible character"),
        ("group.port = 7631", "same port"),
        ("api = 3", "must be a section"),
        ("version = 2", "Upgrade cmvsd"),
        pytest.param("x = " + "[" * 5000, "too deep", id="deep"),
        pytest.param("x = " + "9" * 5000, "too long", id="long"),
        pytest.param("group.port = 0x" + "f" * 5000, "from 0 to 65535", id="hex"),
        pytest.param("#" * (1 << 21), "larger than 1 MiB", id="large"),
    ],
)
def test_a_mistake_gets_its_remedy(refusal, line, remedy):
    assert remedy in refusal(line)


@pytest.mark.parametrize(
    "line",
    [
        "group.key = {}",
        'group.key = "{}x"',
        'group.kye = "{}"',
        'group.key = ["{}"]',
        'group.key_file = "{}"',
        'group.port = "{}"',
        'device.name = "{}"',
        'api.token = "{} x"',
    ],
)
def test_no_error_quotes_a_secret(refusal, line):
    assert KEY[7:20] not in refusal(line.format(KEY))


def test_secret_files_are_found_beside_the_config_and_never_shown(load, tmp_path):
    (tmp_path / "group.key").write_text(KEY + "\r\n", encoding="utf-16")
    (tmp_path / "token").write_text("open-sesame\n")
    config = load('group.key_file = "group.key"\napi.token_file = "token"')
    assert (config.group.key, config.api.token) == (KEY, "open-sesame")
    for shown in (repr(config), json.dumps(masked(config))):
        assert KEY not in shown
        assert "open-sesame" not in shown


def test_a_client_can_do_without_the_key_file(load, refusal):
    assert "group.key_file: There is no file" in refusal('group.key_file = "absent"')
    assert load('group.key_file = "absent"', need_secrets=False).group.key is None
    assert "Keep one" in refusal(f'group.key_file = "absent"\ngroup.key = "{KEY}"')


def test_addresses_hosts_and_networks_are_put_in_one_form(load):
    config = load(
        'group.peers = ["hall.local", "[fd00::1]:99"]\napi.listen = "[::]"\n'
        'sharing.allow_hosts = ["*.Bücher.Example."]\nsharing.allow-networks = ["10.1.2.3/8"]'
    )
    assert config.group.peer_addresses == (("hall.local", 7630), ("fd00::1", 99))
    assert config.api.address == ("::", 7631)
    assert config.sharing.allow_hosts == ("*.xn--bcher-kva.example",)
    assert config.sharing.allow_networks == (ipaddress.ip_network("10.0.0.0/8"),)


def test_a_reload_applies_the_tuning_and_names_the_rest():
    running = with_values(Config(), {"uplink.interface": "wwan0", "uplink.limit_mbps": 1})
    new = with_values(Config(), {"uplink.interface": "usb0", "auction.segments": 4})
    in_force, applied, need_restart = reloaded(running, new)
    assert applied == ("uplink.limit_mbps", "auction.segments")
    assert need_restart == ("uplink.interface",)
    assert in_force == with_values(new, {"uplink.interface": "wwan0"})
    assert reloaded(in_force, new)[1:] == ((), ("uplink.interface",))


def test_only_an_optional_key_can_be_unset():
    capped = with_values(Config(), {"uplink.limit_mbps": 2})
    assert with_values(capped, {"uplink.limit_mbps": None}) == Config()
    with pytest.raises(UsageError, match=r"auction\.segments must be a whole number"):
        with_values(capped, {"auction.segments": None})


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.sampled_from(list(KEYS)), scalars | st.lists(scalars, max_size=2))
def test_any_value_is_taken_or_refused_in_a_printable_sentence(name, value):
    try:
        outcome = json.dumps(masked(with_values(Config(), {name: value})), allow_nan=False)
    except ConfigError as error:
        outcome = str(error)
    assert outcome.isprintable()
    assert name.partition(".")[2] in outcome


def test_a_folder_is_not_a_config():
    with pytest.raises(UsageError, match="Is a directory"):
        load_config(Path("/"))
