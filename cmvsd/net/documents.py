"""Fetches documents with no daemon running, for `cmvsd inspect`."""

import asyncio
from dataclasses import replace

from cmvsd.config.schema import Config
from cmvsd.media.errors import NotAManifestError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, Part, Role
from cmvsd.net.interfaces import read_interfaces
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.pages.extraction import Extraction
from cmvsd.net.requester.faults import FetchError, transport_error
from cmvsd.net.requester.origins import Origins
from cmvsd.net.requester.requester import Download, Limits
from cmvsd.net.requester.sinks import Collector
from cmvsd.net.requester.uplink import Uplink
from cmvsd.node.contract.credentials import ANY_HOST, Access
from cmvsd.node.contract.messages import Fault

_TIMEOUT_S = 90.0


class DocumentFetcher:
    """Over this device's own uplink, keeping what the origin's answers add to `access`."""

    def __init__(self, config: Config, access: Access) -> None:
        self.access = access
        self._config = config

    async def fetch(self, part: Part) -> Body:
        """Raises CmvsdError."""
        uplink = Uplink(self._config, NoticeBoard())
        uplink.observe(read_interfaces(), None)
        if not uplink.up:
            raise FetchError(
                Fault.LINK,
                f'This device has no working uplink (uplink.interface is "{uplink.name}"). '
                "Connect one, or give a file in place of the URL.",
            )
        collector, limits = Collector(), Limits(MAX_DOCUMENT_BYTES)
        download = (
            Extraction(uplink, asyncio.Lock(), part, limits, self.access)
            if part.role is Role.PAGE
            else Download(uplink, Origins(), (part,), limits, self.access)
        )
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await download.run(collector)
        except TimeoutError as error:
            raise transport_error(error, "The server") from None
        except FetchError as error:
            if error.instead and part.role is Role.MANIFEST:
                raise NotAManifestError(str(error), error.instead) from None
            raise
        finally:
            if session := uplink.retire(guarded=False):
                await session.close()
        private_host = ANY_HOST if download.private else None
        self.access = replace(self.access.with_cookies(download.cookies), private_host=private_host)
        return collector.bodies()[0]
