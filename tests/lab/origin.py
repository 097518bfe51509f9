"""The origin as a process of its own, with a log of who fetched what."""

import asyncio
import dataclasses
import json
import ssl
import subprocess
import sys
import zlib
from pathlib import Path

from cmvsd.demo.children import die_with_parent
from cmvsd.demo.clip import MANIFEST
from tests.lab.cdn import Cdn, Request
from tests.lab.clips import encoded_clip, synthetic_clip


class OriginProcess:
    def __init__(self, folder, address="127.0.0.1", namespace=None, certificate=None):
        self._certificate = certificate  # with its key, for https
        self.address = address
        self.port = 0
        self.root = folder / "www"
        self.root.mkdir(parents=True)
        self._log_path = folder / "requests.jsonl"
        self._namespace = namespace
        self.start()

    def start(self):
        """Start it, or start it again on the same port."""
        words = [sys.executable, "-m", __name__, self.root, self._log_path, self.address, self.port]
        words.append(self._certificate or "")
        self._process = subprocess.Popen(
            self._namespace.command(*words) if self._namespace else list(map(str, words)),
            cwd=Path(__file__).parents[2],
            stdout=subprocess.PIPE,
            preexec_fn=die_with_parent(),
        )
        with self._process.stdout as announcement:
            self.port = int(announcement.readline())

    def stop(self):
        self._process.kill()
        self._process.wait()

    def url(self, path):
        return f"http{'s' if self._certificate else ''}://{self.address}:{self.port}/{path}"

    def add_synthetic(self, name, habits=None, **options):
        """Serve a `synthetic_clip`, with bytes of its own, and return its manifest's URL."""
        self._adopt(name, habits)
        synthetic_clip(self.root / name, **{"seed": zlib.crc32(name.encode()), **options})
        return self.url(f"{name}/{MANIFEST}")

    def add_encoded(self, name, **options):
        """Serve an `encoded_clip`. Its files are the cache's, so do not change them."""
        return self.add_folder(name, encoded_clip(**options))

    def add_folder(self, name, folder, manifest=MANIFEST, habits=None):
        self._adopt(name, habits)
        (self.root / name).symlink_to(folder)
        return self.url(f"{name}/{manifest}")

    def log(self):
        """Every request that has ended, as a `Request`."""
        whole_lines = self._log_path.read_text().split("\n")[:-1]
        return [Request(**json.loads(line)) for line in whole_lines]

    def _adopt(self, name, habits):
        if habits:
            (self.root / f"{name}.json").write_text(json.dumps(dataclasses.asdict(habits)))


async def _serve(root, log, address, port, certificate):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) if certificate else None
    if tls:
        tls.load_cert_chain(certificate)
    origin = Cdn(root, lambda served: print(json.dumps(dataclasses.asdict(served)), file=log))
    print(await origin.start(address, port, tls), flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    with open(sys.argv[2], "a", buffering=1) as log_file:
        asyncio.run(_serve(Path(sys.argv[1]), log_file, sys.argv[3], int(sys.argv[4]), sys.argv[5]))
