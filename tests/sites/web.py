"""Sites that a test makes up, for real yt-dlp and its real extractors.

Whatever host yt-dlp asks for, its link leads to one server on loopback, so no site is contacted.
"""

import asyncio
import contextlib
import datetime
import json
import ssl

from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cmvsd.daemon.sources import as_what_it_is
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, Role
from cmvsd.media.source import Source
from cmvsd.net.pages.extraction import Extraction
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.credentials import Access
from tests.media.making import Origin

HOSTS = ("www.youtube.com", "cdn.test", "archive.org", "framatube.org", "page.test")
CDN = "https://cdn.test/"


class Web(Origin):
    """`files` has the answers by URL, less any query: bytes, text, or what is sent as JSON."""

    is_own = True

    def __init__(self):
        super().__init__({})
        self.headers = {}
        self.source = None

    @contextlib.asynccontextmanager
    async def serving(self, certificate):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate)
        runner = web.ServerRunner(web.Server(self._answer, access_log=None), shutdown_timeout=0.01)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=context).start()
        self._port, self._loop = runner.addresses[0][1], asyncio.get_running_loop()
        try:
            yield self
        finally:
            await runner.cleanup()

    async def play(self, url, **preferences):
        """Open a page as the daemon does, and return its Presentation."""
        self.source = source = Source(Role.PAGE)
        return await as_what_it_is(
            source, lambda: asyncio.to_thread(self.open, url, source, **preferences)
        )

    def fetch(self, part):
        if part.role is not Role.PAGE:
            return super().fetch(part)
        return asyncio.run_coroutine_threadsafe(self._extract(part), self._loop).result()

    async def connect(self, _target):
        return _Tunnel(*await asyncio.open_connection("127.0.0.1", self._port))

    async def _extract(self, part) -> Body:
        access = Access.granted(part.resource.urls[0], {})
        order = Fetch("me", 1, (part,), access, MAX_DOCUMENT_BYTES)
        extraction = Extraction(self, order, asyncio.Lock())
        await extraction.run()
        return extraction.take_results()[0][0]

    async def _answer(self, request):
        await request.read()
        body = self.files.get(f"https://{request.host}{request.path}")
        if body is None:
            return web.Response(status=404)
        if isinstance(body, dict):
            body = json.dumps(body)
        return web.Response(body=body, headers=self.headers)


class _Tunnel:
    private = None

    def __init__(self, reader, writer):
        self._reader, self._writer = reader, writer

    def send(self, _job, data):
        self._writer.write(data)

    async def receive(self):
        return await self._reader.read(2**16)

    def close(self):
        self._writer.close()


def write_certificate(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=made-up sites")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1)
        .not_valid_before(datetime.datetime(2000, 1, 1))
        .not_valid_after(datetime.datetime(9000, 1, 1))
        .add_extension(x509.SubjectAlternativeName(map(x509.DNSName, HOSTS)), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    return path
