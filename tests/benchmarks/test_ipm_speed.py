import numpy as np
import pytest

import demography as dm
from demography.examples import monkshood
from demography.models.spectrum import Spectrum

pytestmark = pytest.mark.benchmark


def test_eigenvectors_at_two_thousand_nodes(seconds, figure):
    model = monkshood.model(dm.Mesh.midpoint(monkshood.LOWER, monkshood.UPPER, 2000))
    found = {}

    def iterate():
        spectrum = Spectrum(model.matrix, model.stages)
        found["ours"] = spectrum.root, spectrum.right, spectrum.left

    ours, full = seconds(iterate), seconds(lambda: found.update(full=np.linalg.eig(model.matrix)), 1)
    (root, right, left), (values, vectors) = found["ours"], found["full"]
    leading = vectors[:, values.real.argmax()].real
    assert root == pytest.approx(values.real.max(), rel=1e-10)
    assert right == pytest.approx(leading / leading.sum(), rel=1e-6)
    assert left @ model.matrix == pytest.approx(root * left, rel=1e-8)
    figure("λ and both eigenvectors at 2,000 nodes, against numpy.linalg.eig", full / ours, at_least=10)
