"""Watch what a method proposes during a real run."""

import numpy as np

from tests.support.cases import solved


def proposals(monkeypatch, method, case, **options):
    """Solve the case. For each proposal: the point, the region that it had to lie in, and the method's state."""
    seen, propose = [], method.propose

    def watched(self, rng):
        x = propose(self, rng)
        seen.append((x, self.relaxation.below(self.relaxation.upper_bound), self.state()))
        return x

    monkeypatch.setattr(method, "propose", watched)
    solved(case, {"name": method.name, **options})
    return seen


def strictly_inside(x, region):
    return x is not None and (np.concatenate([region.b - region.a @ x, region.upper - x, x - region.lower]) > 0).all()
