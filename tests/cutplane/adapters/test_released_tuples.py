"""The named tuples of the release 3b6d880 are still built and unpacked with the fields that they had then."""

import pytest

from cutplane.adapters import highs, linking, program, scenarios, subproblem

RELEASED = {
    highs.LinearProgram: "cost matrix row_lower row_upper lower upper",
    highs.Solution: "status y activity row_duals column_duals",
    linking.Linked: "program columns places",
    program.Cone: "type arguments matrix side",
    program.Reading: "program groups",
    program.Selected: "column name",
    scenarios.Scenario: "label subproblem factor",
    subproblem.Cut: "a b",
    subproblem.Linearisation: "value slope y",
}


@pytest.mark.parametrize("kind", RELEASED, ids=lambda kind: kind.__name__)
def test_a_released_tuple(kind):
    names = RELEASED[kind].split()
    built = kind(*names)
    assert built == kind(**{name: name for name in names})
    assert [*built] == names and len(built) == len(names) and built[-1] == names[-1]
    assert built._replace(**{names[0]: 0})[:2] == (0, names[1])
