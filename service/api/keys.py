"""Who is calling: API keys, and the tokens that they sign, to read jobs or to serve one queue."""

import hashlib
import hmac
from collections.abc import Iterable, Sequence
from typing import NamedTuple

ANONYMOUS = "anonymous"
_QUEUE = "queue~"  # no job's id has this prefix, and no queue's name contains a tilde
_MOST_EXPIRY_DIGITS = 19
_OWNER_DIGITS = 32


class Key(NamedTuple):
    owner: str
    digest: bytes

    def token(self, subject: str, expires_at: int) -> str:
        """Any API process can check this without storing it. Removing the key revokes it."""
        signature = hmac.new(self.digest, f"{subject}:{expires_at}".encode(), "sha256").hexdigest()
        return f"{expires_at}.{signature}"

    def queue_token(self, queue: str, expires_at: int) -> str:
        return f"{_QUEUE}{queue}~{self.token(_QUEUE + queue, expires_at)}"


class Keyring:
    """Entries are `KEY` or `NAME:KEY`. Keys with one name share their jobs, which is how a key is replaced."""

    def __init__(self, entries: Sequence[str]) -> None:
        self._keys = [_parse(entry) for entry in entries]

    def find(self, secret: str) -> Key | None:
        """In constant time: digests of equal length are compared, and always all of them."""
        digest = _digest(secret)
        matches = [key for key in self._keys if hmac.compare_digest(key.digest, digest)]
        return matches[0] if matches else None

    def signer(self, token: str, subject: str, now: float) -> Key | None:
        """The key that made this token for this job, stream or queue, unless the token has expired."""
        expiry = token.partition(".")[0]
        is_number = expiry.isascii() and expiry.isdigit() and len(expiry) <= _MOST_EXPIRY_DIGITS
        if not is_number or int(expiry) <= now:
            return None
        signers = [
            key for key in self._keys if hmac.compare_digest(key.token(subject, int(expiry)).encode(), token.encode())
        ]
        return signers[0] if signers else None

    def queue_signer(self, token: str, now: float) -> tuple[Key, str] | None:
        """The key that made this token for a queue, and the queue's name."""
        subject, _, signature = token.rpartition("~")
        key = self.signer(signature, subject, now) if subject.startswith(_QUEUE) else None
        return (key, subject.removeprefix(_QUEUE)) if key else None


def events_subject(job_ids: Iterable[str]) -> str:
    """What a token for the stream of these jobs signs. With none, it is for all the key's jobs."""
    return "events~" + ",".join(sorted(job_ids))


def _parse(entry: str) -> Key:
    name, secret = entry.split(":", 1) if ":" in entry else ("", entry)
    digest = _digest(secret)
    # The owner is written to Redis, so it must not be what signs tokens.
    return Key(name or hashlib.sha256(digest).hexdigest()[:_OWNER_DIGITS], digest)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
