"""Everything an operator can set. Each field is also `CUTPLANE_<NAME>` in the environment."""

import ipaddress
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FilePath, NonNegativeInt, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

# oracle_clients is slow to import, and every worker's start waits for this module, so it is imported only where used.
if TYPE_CHECKING:
    from oracle_clients import Network

MIB = 2**20
DAY = 86_400
DEFAULT_PORT = 8000
_MOST_DEFAULT_WORKERS = 4
_FINAL_WRITE_SECONDS = 5  # for Redis to store the answers that arrive while a worker drains
_LEAST_SHUTDOWN_SECONDS = 25


class StartupError(Exception):
    """The service cannot start, for a reason that its operator can mend."""


def _split(value: Any) -> Any:
    return [word.strip() for word in value.split(",") if word.strip()] if isinstance(value, str) else value


CommaSeparated = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    """The fields are described in docs/reference/settings.md."""

    model_config = SettingsConfigDict(env_prefix="CUTPLANE_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(default=DEFAULT_PORT, ge=0, le=65535)
    data_dir: Path = Path("cutplane-data")
    redis_url: str = Field(default="", repr=False)
    replicas: NonNegativeInt = 0

    workers: int = Field(default=min(os.cpu_count() or 1, _MOST_DEFAULT_WORKERS), ge=0)
    jobs_per_worker: PositiveInt = 100
    lease_seconds: float = Field(default=10, ge=0.5)
    slice_seconds: PositiveFloat = 300
    drain_seconds: float = Field(default=20, ge=0, le=30 * DAY)
    park_seconds: PositiveFloat = 30

    api_keys: CommaSeparated = Field(default=[], repr=False)
    allow_anonymous: bool = False
    allowed_hosts: CommaSeparated = []
    cors_origins: CommaSeparated = []
    token_seconds: PositiveInt = 600

    allow_private_oracles: bool | None = None
    allowed_oracles: CommaSeparated = []
    ca_file: FilePath | None = None
    client_cert_file: FilePath | None = None
    client_key_file: FilePath | None = None
    oracle_proxy: str = Field(default="", repr=False)
    unproxied_oracles: CommaSeparated = []

    max_active_jobs: PositiveInt = 2000
    max_body_bytes: PositiveInt = 32 * MIB
    max_reply_bytes: PositiveInt = 64 * MIB
    max_journal_bytes: PositiveInt = 2048 * MIB
    max_job_memory_bytes: PositiveInt = 4096 * MIB
    retention_seconds: float = Field(default=30 * DAY, ge=0)

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _to_lower_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_kubernetes_link(cls, value: Any) -> Any:
        """Kubernetes sets CUTPLANE_PORT=tcp://ADDRESS:PORT in every pod beside a Service named cutplane."""
        return DEFAULT_PORT if isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://")) else value

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: str) -> str:
        url = url.replace("valkey", "redis", 1) if url.startswith("valkey") else url
        if url and not url.startswith(("redis://", "rediss://", "redis+sentinel://", "rediss+sentinel://", "unix://")):
            raise ValueError("must start with redis://, rediss://, redis+sentinel://, rediss+sentinel:// or unix://")
        return url

    @field_validator("allowed_oracles", "unproxied_oracles")
    @classmethod
    def _check_host_list(cls, entries: list[str]) -> list[str]:
        if entries:
            from oracle_clients.policy import HostList

            HostList(entries)
        return entries

    @field_validator("oracle_proxy")
    @classmethod
    def _check_oracle_proxy(cls, url: str) -> str:
        if url:
            from oracle_clients.network import read_proxy

            read_proxy(url)
        return url

    @field_validator("cors_origins")
    @classmethod
    def _normalise_origins(cls, origins: list[str]) -> list[str]:
        if any(origin != "*" and "://" not in origin for origin in origins):
            raise ValueError("each origin needs its scheme, as in https://app.example.com")
        return [origin.rstrip("/").lower() for origin in origins]

    @field_validator("api_keys")
    @classmethod
    def _check_api_keys(cls, entries: list[str]) -> list[str]:
        if any(entry.endswith(":") for entry in entries):
            raise ValueError("an entry has a name but no key; write each as KEY or NAME:KEY")
        return entries

    @property
    def network(self) -> "Network":
        from oracle_clients import Network

        certificates = self.ca_file, self.client_cert_file, self.client_key_file
        return Network(*certificates, self.oracle_proxy, tuple(self.unproxied_oracles))

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def shutdown_seconds(self) -> float:
        """The longest that a stopping worker waits, for its calls and then for Redis to take their answers."""
        return max(self.drain_seconds + _FINAL_WRITE_SECONDS, _LEAST_SHUTDOWN_SECONDS)

    @property
    def private_oracles_allowed(self) -> bool:
        """Callers who can reach us only from this machine can already reach whatever it can."""
        return self.on_loopback if self.allow_private_oracles is None else self.allow_private_oracles
