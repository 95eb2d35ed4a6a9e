"""Image processing, on scikit-image's sample pictures. `step` keeps every so many pixels along each axis."""

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

from experiments.benchmarks.systems.parts import System, differences, fixing, weighted


def _picture(name: str, step: int, grey: bool = True) -> np.ndarray:
    from skimage import color, data, util

    image = util.img_as_float(getattr(data, name)()[::step, ::step])
    return color.rgb2gray(image) if grey and image.ndim == 3 else image


def random_walker(name: str, beta: float = 130, seed: int = 0, step: int = 1) -> System:
    """Image segmentation from a few marked pixels."""
    image = _picture(name, step)
    sharpness = -beta / (10 * image.std())
    L = sum(weighted(D, np.exp(sharpness * (D @ image.ravel()) ** 2) + 1e-10) for D in differences(image.shape))
    marks = np.random.default_rng(seed).choice(image.size, 60, replace=False)
    return fixing(L, marks, 1.0 * (image.ravel()[marks] > image.mean()))


def smoothing(name: str, strength: float = 1.0, step: int = 1) -> System:
    """Edge-preserving smoothing by weighted least squares."""
    image = _picture(name, step)
    logarithm = np.log(image.ravel() + 1e-3)
    L = sum(weighted(D, strength / (abs(D @ logarithm) ** 1.2 + 1e-4)) for D in differences(image.shape))
    return System(sp.eye_array(image.size) + L, image.ravel())


def matting(name: str, step: int = 1) -> System:
    """Closed-form alpha matting: 25 entries a row, of both signs."""
    from pymatting import cf_laplacian

    image, rough = _picture(name, step, grey=False), ndimage.gaussian_filter(_picture(name, step), 8).ravel()
    low, high = np.quantile(rough, [0.15, 0.85])
    known = 100.0 * ((rough < low) | (rough > high))
    return System(sp.csr_array(cf_laplacian(image)) + sp.diags_array(known), known * (rough > high))


def optical_flow(name: str, smoothness: float = 0.05, step: int = 1) -> System:
    """Horn and Schunck's two components of the motion between a picture and a slightly turned copy."""
    image = ndimage.gaussian_filter(_picture(name, step), 1)
    change = (ndimage.rotate(image, 0.3, reshape=False, mode="nearest") - image).ravel()
    gradients = np.column_stack([along.ravel() for along in np.gradient(image)])
    G = sp.csr_array((gradients.ravel(), np.arange(gradients.size), 2 * np.arange(image.size + 1)))
    L = sum(D.T @ D for D in differences(image.shape))
    return System(G.T @ G + smoothness * sp.kron(L, sp.eye_array(2), format="csr"), -G.T @ change)
