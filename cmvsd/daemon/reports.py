"""The JSON that the daemon shows of itself. Money is in credits here, except in the ledger's."""

from collections.abc import Iterable
from dataclasses import asdict

from cmvsd import __version__
from cmvsd.config.schema import KEYS, Config
from cmvsd.daemon.commands import TUNING_KEYS
from cmvsd.daemon.history import Json
from cmvsd.daemon.viewing import Viewing
from cmvsd.errors import Notice
from cmvsd.net.uplink.uplink import UplinkReport
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.records import Account, Usage
from cmvsd.node.report import NodeReport, PeerReport


def status_json(
    device_id: str,
    config: Config,
    node: NodeReport,
    uplink: UplinkReport,
    playback: Json,
    notices: Iterable[Notice],
) -> Json:
    return {
        "device": {"id": device_id, "name": config.device.name, "version": __version__},
        "cooperating": config.group.cooperate,
        "uplink": {
            **asdict(uplink),
            "up": node.uplink_up,
            "resting": node.uplink_resting,
            "rate_mbps": round(node.rate_mbps, 3),
            "bytes_own": node.own_bytes,
            "bytes_for_peers": node.lent_bytes,
            "bytes_for_peers_this_month": node.month_lent_bytes,
            "bytes_own_this_month": node.month_own_bytes,
        },
        "peers": [_peer_json(peer, config) for peer in node.peers],
        "playback": playback,
        "auctions": {"held": node.auctions_held, "won": node.auctions_won},
        "warnings": [asdict(notice) for notice in notices],
    }


def ledger_json(node: NodeReport) -> Json:
    return {
        "accounts": [_account_json(account) for account in node.accounts],
        "usage": asdict(Usage(node.own_bytes, node.lent_bytes)),
        "month_mark_bytes": node.lent_bytes - node.month_lent_bytes,
    }


def tuning_json(config: Config) -> Json:
    """The owner's private values, which are never sent to a peer."""
    return {name: KEYS[key].value_in(config) for name, key in TUNING_KEYS.items()}


def _account_json(account: Account) -> Json:
    return {name: value for name, value in asdict(account).items() if name != "seal"}


def _peer_json(peer: PeerReport, config: Config) -> Json:
    return {
        "id": peer.id,
        "name": peer.name,
        "balance": peer.account.balance / MICRO,
        "balance_gb": config.sharing.gigabytes(peer.account.balance / MICRO),
        "bytes_given": peer.account.bytes_given,
        "bytes_taken": peer.account.bytes_taken,
        "rate_mbps": peer.rate_mbps,
        "set_aside": peer.set_aside,
    }


def playback_json(viewing: Viewing, queued: int) -> Json:
    """Its `stream_url` is only a path, since the host is whichever the caller has used."""
    figures = asdict(viewing.player.report()) | asdict(viewing.intake)
    del figures["resumable"]
    figures["paid"] /= MICRO
    figures["subtitles"] = viewing.subtitles.language
    figures["subtitle_languages"] = viewing.subtitles.languages
    figures["volume_percent"] = viewing.volume.percent
    figures["title"] = viewing.title
    menu, browser = viewing.menu, viewing.player.outputs.browser
    figures["audio"], figures["audio_languages"] = menu.language, list(menu.languages)
    figures["quality"], figures["heights"] = viewing.choices.height, list(menu.heights)
    figures["queued"] = queued
    figures["resume_position_s"] = viewing.recent.offer_s
    is_served = browser and figures["state"] not in ("idle", "failed")
    figures["stream_url"] = browser.path if browser and is_served else None
    return {
        key: round(value, 6 if key == "paid" else 3) if isinstance(value, float) else value
        for key, value in figures.items()
    }
