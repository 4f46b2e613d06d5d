"""Calling remote oracles.

client        numbers in, checked replies out
protocols     what the requests and replies look like: our own protocol, and UM-Bridge
endpoint      one URL: statuses, retries and tickets
pending       a call that waits for its answer
credentials   headers and signatures
explanations  why a request failed
transport     one request through httpx, on a connection that is kept
connections   connecting only to checked addresses, and waiting only until the deadline
deadline      when a request must be over, unless another thread ends it sooner
heads         slips in a response's head that are forgiven
bodies        the limit on a response's body
network       the operator's certificates and proxy
policy        which addresses may be called
"""

from oracle_clients.client import LARGE_REPLY_BYTES, OracleClient
from oracle_clients.errors import BadReply, Forbidden, Interrupted, Unauthorised, Unavailable
from oracle_clients.network import Network
from oracle_clients.pending import PendingCall
from oracle_clients.policy import AddressPolicy

__all__ = [
    "LARGE_REPLY_BYTES",
    "AddressPolicy",
    "BadReply",
    "Forbidden",
    "Interrupted",
    "Network",
    "OracleClient",
    "PendingCall",
    "Unauthorised",
    "Unavailable",
]
