"""Turn a numpy function into an oracle, and serve it over HTTP.

@oracle("subgradient")
def norm(x):
    return np.abs(x).sum(), np.sign(x)

Serve it with `cutplane oracle serve module:norm`, inside your own app with
`app.mount("/oracles", oracle_app({"/norm": norm}))`, or for a while with `with hosted(norm) as [url]:`.
With no open port, `cutplane oracle work module:norm --queue NAME` fetches its calls instead.
"""

from cutplane.errors import Declined, TryLater
from cutplane.kit.app import oracle_app
from cutplane.kit.functions import LocalOracle, oracle
from cutplane.kit.hosting import hosted
from cutplane.kit.pricing import Columns, Ray

__all__ = ["Columns", "Declined", "LocalOracle", "Ray", "TryLater", "hosted", "oracle", "oracle_app"]
