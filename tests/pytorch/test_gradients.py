"""The manual's PyTorch example, against PyTorch's own dense solve and log-determinant. `make test-torch` runs this."""

import runpy

import numpy as np
import pytest
import torch
from scipy.fft import dst
from scipy.optimize import minimize

from tests.cases import random_definite
from tests.support import ROOT


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "docs/examples/torch_gradients.py"))


@pytest.mark.parametrize("has_zeros", [False, True])
def test_values_and_gradients_are_those_of_dense_operations(example, has_zeros):
    A = random_definite(30).tocsr().sorted_indices()
    rows, columns = A.tocoo().coords
    given = A.data * (rows == columns) if has_zeros else A.data

    def sparse(values, b):
        return example["Solve"].apply(values, b, A), example["LogDet"].apply(values, A)

    def dense(values, b):
        D = values.new_zeros(A.shape).index_put((torch.tensor(rows), torch.tensor(columns)), values)
        return torch.linalg.solve(D, b), torch.logdet(D)

    def results(operations):
        inputs = [torch.tensor(array, requires_grad=True) for array in (given, np.cos(np.arange(30.0)))]
        x, logarithm = operations(*inputs)
        return x, logarithm, *torch.autograd.grad(x.sin().sum() + 3 * logarithm, inputs)

    torch.testing.assert_close(results(sparse), results(dense), rtol=1e-8, atol=1e-10)


def test_the_fit_finds_the_maximum_of_the_likelihood(example):
    """Sines are the eigenvectors of a tridiagonal Toeplitz matrix."""
    n, squares = example["n"], dst(example["data"].numpy(), 1, norm="ortho") ** 2
    waves = 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))

    def deviance(entries):
        eigenvalues = entries[0] + entries[1] * waves
        return (squares / eigenvalues + np.log(eigenvalues)).sum()

    best = minimize(deviance, example["truth"], method="Nelder-Mead")
    assert example["estimates"] == pytest.approx(best.x, abs=1e-3)
    assert example["estimates"] == pytest.approx(example["truth"], abs=0.15)
