"""The reasons for which the store refuses an operation."""

from redis.exceptions import RedisError


class NoSuchJob(Exception):
    """The job does not exist, or belongs to someone else: callers cannot tell which."""


class WrongStatus(Exception):
    """The job's status, given as the argument, does not allow the change."""


class TooManyJobs(Exception):
    """The owner has reached the cap on active jobs."""


class KeyReused(Exception):
    """The idempotency key already made a job from a different request."""


class StaleRequest(Exception):
    """The job was resumed by someone else between reading its request and replacing it."""


class TransferInterrupted(RedisError):
    """Something that is stored or read in pieces was lost or replaced on the way. Trying again mends it."""


class LaterRelease(Exception):
    """The job needs what this release lacks. The arguments name it."""


class Stopped(Exception):
    """The run may not go on: its job was stopped, deleted or claimed by another worker."""


class Superseded(Stopped):
    """The store keeps nothing more from this run: its job was deleted, or claimed by another worker."""


class NoSuchCall(Exception):
    """The job has no such call on a queue that the taker may use."""


class AlreadyAnswered(Exception):
    """A taker has answered the call, and only the first answer is kept."""
