"""A solve and a log-determinant that PyTorch can differentiate, by the values of a real sparse matrix.

Both functions take A's `values` as a tensor on the CPU, in the order of a symmetric CSR matrix `pattern` with sorted
rows. The values must stay symmetric. They give first derivatives only.
"""

import numpy as np
import scipy.sparse as sp
import torch
from torch.autograd.function import once_differentiable

import precond


def assembled(values, pattern):
    return sp.csr_array((values.detach().numpy(), pattern.indices, pattern.indptr), pattern.shape, copy=True)


class Solve(torch.autograd.Function):
    """x = A⁻¹b. With y = A⁻¹g for the incoming gradient g, the gradient is y by b, and -y xᵀ by A."""

    @staticmethod
    def forward(context, values, b, pattern):
        context.solve, context.places = precond.factorized(assembled(values, pattern)), pattern.tocoo().coords
        x = torch.from_numpy(context.solve(b.detach().numpy()))
        context.save_for_backward(x)
        return x

    @staticmethod
    @once_differentiable
    def backward(context, gradient):
        (rows, columns), (x,) = context.places, context.saved_tensors
        y = torch.from_numpy(context.solve(gradient.numpy()))
        return -y[rows] * x[columns], y, None


class LogDet(torch.autograd.Function):
    """log det A. Its gradient by A's values is A⁻¹ on A's pattern."""

    @staticmethod
    def forward(context, values, pattern):
        context.A = assembled(values, pattern)
        return values.new_tensor(precond.logdet(context.A).value)

    @staticmethod
    @once_differentiable
    def backward(context, gradient):
        return gradient * torch.from_numpy(precond.selected_inverse(context.A).matrix.data), None


# The covariance a I + c T of a series, where T couples neighbours, fitted to one draw by maximum likelihood.
n, truth = 5000, (2.0, 0.8)
pattern = sp.diags_array([truth[1], truth[0], truth[1]], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
data = torch.from_numpy(pattern @ (precond.inverse_factor(pattern) @ np.random.default_rng(0).standard_normal(n)))
is_diagonal = torch.from_numpy(np.equal(*pattern.tocoo().coords))
parameters = torch.zeros(2, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([parameters], line_search_fn="strong_wolfe")


def entries():
    """Return a and c, with |c| < a / 2 so that the covariance is definite."""
    return parameters[0].exp(), parameters[0].exp() * parameters[1].tanh() / 2


def loss():
    optimiser.zero_grad()
    values = torch.where(is_diagonal, *entries())
    value = (data @ Solve.apply(values, data, pattern) + LogDet.apply(values, pattern)) / n
    value.backward()
    return value


optimiser.step(loss)
estimates = [entry.item() for entry in entries()]
print(f"The covariance has the entries {truth}. The estimates: {estimates[0]:.2f} and {estimates[1]:.2f}.")
