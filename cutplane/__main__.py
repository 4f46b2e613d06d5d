"""`python -m cutplane`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the working folder first on the path, where a user's file could hide a module that we need.
    if Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        del sys.path[0]

    from cutplane.cli import app

    app(prog_name="cutplane")
