"""Fetches documents with no daemon running, for `cmvsd inspect`."""

import asyncio
from dataclasses import replace

from cmvsd.config.schema import Config
from cmvsd.media.errors import NotAManifestError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, Part, Role
from cmvsd.net.interfaces import read_interfaces
from cmvsd.net.links import FetchError
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.pages.extraction import Extraction
from cmvsd.net.requester.download import Download
from cmvsd.net.requester.faults import transport_error
from cmvsd.net.requester.requester import Requester
from cmvsd.net.uplink.carrier import Carrier
from cmvsd.net.uplink.uplink import Uplink
from cmvsd.node.common.pricing import with_overhead
from cmvsd.node.contract.actions import Carry, Fetch
from cmvsd.node.contract.credentials import ANY_HOST, Access
from cmvsd.node.contract.messages import Fault

_TIMEOUT_S = 90.0
_OWN_ID, _JOB = "", 1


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
        carrier = Carrier(_OWN_ID, uplink, _ignore)
        carrier.start(Carry(_OWN_ID, _JOB, with_overhead(MAX_DOCUMENT_BYTES)))
        requester = Requester(carrier)
        order = Fetch(_OWN_ID, _JOB, (part,), self.access, MAX_DOCUMENT_BYTES)
        download: Download | Extraction = Download(requester, order, _ignore)
        if part.role is Role.PAGE:
            download = Extraction(carrier, order, asyncio.Lock())
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await download.run()
        except TimeoutError as error:
            raise transport_error(error, "The server") from None
        except FetchError as error:
            if error.instead and part.role in (Role.MANIFEST, Role.PAGE):
                raise NotAManifestError(str(error), error.instead) from None
            raise
        finally:
            await requester.close()
            carrier.abort(_OWN_ID, _JOB)
            await uplink.close()
        private_host = ANY_HOST if download.private else None
        self.access = replace(self.access.with_cookies(download.cookies), private_host=private_host)
        bodies, _ = download.take_results()
        return bodies[0]


def _ignore(_news: object) -> None:
    """There is no node to tell."""
