"""Five small cases whose figures were computed independently of this package."""

import numpy as np
import pytest

from tests.cases import REFERENCE, reference_case


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
@pytest.mark.parametrize(("engine", "method"), [("robust", "backward"), ("robust", "forward"), ("exact", "backward")])
def test_reference_figures(case, engine, method):
    model, data = reference_case(case)
    expected, result = case[engine], model.filter(data, engine)
    assert result.loglik == pytest.approx(expected["loglik"], abs=1e-9)
    np.testing.assert_allclose(result.probabilities.iloc[-1], expected["last_filtered"], atol=1e-9)
    stats = model.statistics(data, engine, method=method)
    assert stats.loglik == pytest.approx(expected["loglik"], abs=1e-9)
    found = {"N": stats.N, "J": stats.J, "G": stats.G, "B": stats.B.get("claims"), "C": stats.C.get("claims")}
    for name in found.keys() & expected.keys():
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-6, err_msg=name)
