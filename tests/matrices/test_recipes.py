"""The manual's recipes, on the real packages beside their own direct solvers."""

import numpy as np
import pytest

import vankamg as vm
from tests.test_manual import ROOT, all_python_blocks


def recipe(package):
    (block,) = (each for each in all_python_blocks(ROOT / "docs/matrices.md") if package in each)
    exec(block, names := {"vm": vm})
    return names["VankaSolver"]


@pytest.mark.parametrize("kind", ["even", "stretched", "periodic", "cylindrical"])
def test_fipy(kind):
    fipy = pytest.importorskip("fipy")
    mesh = {
        "even": lambda: fipy.Grid3D(nx=12, ny=9, nz=7),
        "stretched": lambda: fipy.Grid2D(dx=np.geomspace(1, 9, 30), dy=np.geomspace(2, 1, 20)),
        "periodic": lambda: fipy.PeriodicGrid2DTopBottom(nx=30, ny=20),
        "cylindrical": lambda: fipy.CylindricalGrid2D(nr=30, nz=20),
    }[kind]()

    def stepped(solver):
        phi, (x, y, *_) = fipy.CellVariable(mesh), mesh.cellCenters
        phi.constrain(1.0, mesh.facesRight)
        k = fipy.CellVariable(mesh, value=np.where(x > y, 100.0, 1.0)).harmonicFaceValue
        fipy.DiffusionTerm(k).solve(phi, solver=solver)
        for _ in range(2):
            (fipy.TransientTerm() == fipy.DiffusionTerm(k) + mesh.y).solve(
                phi, dt=1.0, solver=solver
            )
        return phi.value

    theirs = stepped(fipy.solvers.scipy.LinearLUSolver(tolerance=1e-14))
    assert abs(stepped(recipe("fipy")()) - theirs).max() < 1e-6 * abs(theirs).max()


@pytest.mark.parametrize("kind", ["Simulation3DCellCentered", "Simulation3DNodal"])
def test_simpeg(kind):
    dc = pytest.importorskip("simpeg.electromagnetics.static.resistivity")
    import discretize
    import pymatsolver
    import simpeg

    padded = [(1.0, 3, -1.4), (1.0, 10), (1.0, 3, 1.4)]
    mesh = discretize.TensorMesh([padded, padded[:2], padded[:2]], "CCN")
    receivers = [dc.receivers.Dipole(np.array([[-1.0, 2, 0]]), np.array([[1.0, 2, 0]]))]
    survey = dc.Survey([dc.sources.Dipole(receivers, [-x, 1, 0], [x, 1, 0]) for x in (2, 3, 4)])
    model = np.random.default_rng(0).standard_normal(mesh.n_cells)

    def data_and_gradient(solver):
        simulation = getattr(dc, kind)(mesh, survey, sigmaMap=simpeg.maps.ExpMap(), solver=solver)
        return simulation.dpred(model), simulation.Jtvec(model, np.ones(3))

    both = map(data_and_gradient, (recipe("pymatsolver"), pymatsolver.SolverLU))
    for ours, theirs in zip(*both, strict=True):
        assert abs(ours - theirs).max() < 1e-5 * abs(theirs).max()
