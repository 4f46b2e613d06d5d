"""Whether an oracle that states its `components` answers for just the terms that a call names."""

from collections.abc import Iterator

import numpy as np

from cutplane.doctor.findings import Finding, contradiction, show
from cutplane.doctor.interview import Interview
from cutplane.models import Oracle


def mismatched(interview: Interview, oracle: Oracle) -> Iterator[Finding]:
    """Ask again about an accepted point, for every other term."""
    whole = next((exchange for exchange in interview.transcript if exchange.components), None)
    if whole is None or not oracle.components or oracle.components < 2:
        return
    indices = list(range(1, oracle.components, 2))
    part = interview.ask_aside(x=whole.vector, components=indices)
    if not part.components:
        return
    pairs = list(zip((whole.components[index] for index in indices), part.components, strict=True))
    changes = [abs(old["value"] - new["value"]) - old.get("error", 0) - new.get("error", 0) for old, new in pairs]
    worst = int(np.argmax(changes))
    relative = changes[worst] / (max(abs(old["value"]) for old, _ in pairs) or 1.0)
    if relative > oracle.tolerance:
        old, new = pairs[worst]
        text = (
            f"At {show(whole.vector)}, term {indices[worst]} was {old['value']:.9g} in call {whole.call}, which asked "
            f"for them all, and {new['value']:.9g} in call {part.call}, which asked for some. Return one term for each "
            "index in the call's `components`, in that order, counting from 0 and with its usual weight."
        )
        yield contradiction("wrong terms", text, relative, oracle.tolerance)
