"""The ways in which a call can end without an answer. Each message is fit to show, and holds no credential."""


class OracleError(Exception):
    """The base of every exception below."""


class Unavailable(OracleError):
    """The oracle gave no answer for as long as we had patience. Trying later may work."""


class BadReply(OracleError):
    """The oracle refused the call or broke the protocol. Asking again would not help."""


class Unauthorised(BadReply):
    """The oracle refused our credentials. With new ones, a ticket that it gave may still be good."""


class Forbidden(OracleError):
    """The oracle's address is one that this service may not call."""


class Interrupted(OracleError):
    """Another thread stopped the call."""
