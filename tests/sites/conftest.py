import pytest

from tests.sites.web import Web, write_certificate


@pytest.fixture
async def web(tmp_path, monkeypatch):
    certificate = write_certificate(tmp_path / "sites.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    async with Web().serving(certificate) as served:
        yield served
