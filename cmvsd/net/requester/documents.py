"""Fetches a document with no daemon running, for `cmvsd inspect`."""

import asyncio

from cmvsd.config.schema import Config
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, Part
from cmvsd.net.interfaces import read_interfaces
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.requester.faults import FetchError, transport_error
from cmvsd.net.requester.origins import Origins
from cmvsd.net.requester.requester import Download, Limits
from cmvsd.net.requester.sinks import Collector
from cmvsd.net.requester.uplink import Uplink
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.messages import Fault

_TIMEOUT_S = 60.0


async def fetch_document(config: Config, part: Part, access: Access) -> Body:
    """One manifest or index over this device's own uplink. Raises CmvsdError."""
    uplink = Uplink(config, NoticeBoard())
    uplink.observe(read_interfaces(), None)
    if not uplink.up:
        raise FetchError(
            Fault.LINK,
            f'This device has no working uplink (uplink.interface is "{uplink.name}"). '
            "Connect one, or give a file in place of the URL.",
        )
    collector = Collector()
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            limits = Limits(MAX_DOCUMENT_BYTES)
            await Download(uplink, Origins(), (part,), limits, access).run(collector)
    except TimeoutError as error:
        raise transport_error(error, "The server") from None
    finally:
        if session := uplink.retire(guarded=False):
            await session.close()
    return collector.bodies()[0]
