"""Talks to a running daemon, with the standard library alone: it starts fast and uses no proxy."""

import http.client
import json
import socket
from pathlib import Path
from typing import Any

from cmvsd.config.loading import SYSTEM_CONFIG, ConfigError, load_config
from cmvsd.config.schema import Config
from cmvsd.config.values import join_address
from cmvsd.doctor.programs import unit_properties
from cmvsd.errors import CmvsdError, UsageError

MAX_ANSWER_BYTES = 8 << 20
SET_UP_FIRST = "Set up the service with `sudo cmvsd setup`."
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Unreachable(CmvsdError):
    """No daemon answered."""


class Denied(CmvsdError):
    """The daemon wants a token that this client does not have."""


class Client:
    def __init__(self, config: Config) -> None:
        self.config = config
        host, self._port = config.api.address
        self._host = _LOOPBACK.get(host, host)
        self.address = join_address(self._host, self._port)

    @classmethod
    def for_config(cls, path: Path | None) -> "Client":
        """A client for the daemon that runs with this file, even if the file is now half edited."""
        try:
            return cls(load_config(path, need_secrets=False))
        except ConfigError as error:
            if error.usable is None:
                raise
            return cls(error.usable)

    def get(self, route: str) -> Any:
        return self._request("GET", route, None, timeout_s=5)

    def post(self, route: str, body: object = None, timeout_s: float = 10) -> Any:
        return self._request("POST", route, json.dumps(body or {}), timeout_s)

    def _request(self, method: str, route: str, body: str | None, timeout_s: float) -> Any:
        headers = {"Content-Type": "application/json"} if body else {}
        if self.config.api.token:
            headers["Authorization"] = f"Bearer {self.config.api.token}"
        connection = http.client.HTTPConnection(self._host, self._port, timeout=timeout_s)
        try:
            if self.config.api.local_commands and not self.config.api.token:
                connection.sock = self._open_command_socket(timeout_s)
            connection.request(method, f"/api/v1/{route}", body, headers)
            response = connection.getresponse()
            answer = json.loads(response.read(MAX_ANSWER_BYTES))
        except OSError as error:
            raise Unreachable(self._explain(error, timeout_s)) from None
        except (http.client.HTTPException, ValueError, RecursionError):
            answer = None
        finally:
            connection.close()
        if not isinstance(answer, dict) or response.getheader("Server") != "cmvsd":
            raise Unreachable(
                f"Something other than cmvsd answers at {self.address}. Check api.listen."
            )
        if response.status < 300:
            return answer
        message = str(answer["error"])
        if response.status in (401, 403):
            if self.config.api.token_file and not self.config.api.token:
                message = why_no_token(self.config.api.token_file)
            raise Denied(message)
        raise (UsageError if response.status == 400 else CmvsdError)(message)

    def _open_command_socket(self, timeout_s: float) -> socket.socket | None:
        """Returns None if the daemon has none, as when it has yet to reload. TCP is then used."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(timeout_s)
        if connection.connect_ex(self.config.api.command_socket) != 0:
            connection.close()
            return None
        return connection

    def _explain(self, error: OSError, timeout_s: float) -> str:
        if isinstance(error, TimeoutError):
            return (
                f"The daemon at {self.address} did not answer within {timeout_s:g} s. Try again, "
                "or restart it."
            )
        if not isinstance(error, ConnectionRefusedError):
            return (
                f"The daemon at {self.address} cannot be reached: {error.strerror or error}. "
                "Check that it runs, and api.listen."
            )
        return f"No daemon is listening at {self.address}. " + {
            "active": "The service has another address: reload it, or name its config with -c.",
            "activating": "The service is starting, or failing to: see `journalctl -u cmvsd`.",
            "failed": "The service has failed: see `journalctl -u cmvsd`.",
            "inactive": "Start the service with `sudo systemctl start cmvsd`."
            if SYSTEM_CONFIG.exists()
            else SET_UP_FIRST,
        }.get(service_state(), "Start one with `cmvsd run`, or name its config with -c.")


def why_no_token(token_file: Path) -> str:
    """Explains why this user has no token, though the config names a file for it."""
    try:
        token_file.stat()
    except FileNotFoundError:
        return (
            f"The token's file {token_file} is missing. `cmvsd remote --pair`, run as the "
            "config's owner, makes a new token."
        )
    except OSError:
        pass  # its folder is closed to this user
    return f"This needs the token in {token_file}. Use sudo."


def service_state() -> str:
    """What systemd says of the service, or nothing where it is not installed."""
    properties = unit_properties("cmvsd.service", "LoadState", "ActiveState")
    return properties.get("ActiveState", "") if properties.get("LoadState") == "loaded" else ""
