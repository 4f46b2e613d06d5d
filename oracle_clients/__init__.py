"""Calling remote oracles.

client        numbers in, checked replies out
protocols     what the requests and replies look like: our own protocol, and UM-Bridge
endpoint      one URL: statuses, retries and tickets
pending       a call that waits for its answer
credentials   headers and signatures
explanations  why a request failed
transport     one kept-alive HTTP connection, with a limit on replies
sockets       connecting, reading and writing under a deadline that another thread can cut short
policy        which addresses may be called
"""

from oracle_clients.client import OracleClient
from oracle_clients.errors import BadReply, Forbidden, Interrupted, OracleError, Unauthorised, Unavailable
from oracle_clients.pending import PendingCall
from oracle_clients.policy import AddressPolicy
from oracle_clients.transport import MAX_REPLY_BYTES

__all__ = [
    "MAX_REPLY_BYTES",
    "AddressPolicy",
    "BadReply",
    "Forbidden",
    "Interrupted",
    "OracleClient",
    "OracleError",
    "PendingCall",
    "Unauthorised",
    "Unavailable",
]
