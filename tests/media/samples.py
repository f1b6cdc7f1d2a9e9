"""Seeded, generated media."""

import numpy as np
from scipy.ndimage import gaussian_filter


def smooth_noise(shape, width=2.0, seed=7):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return (field - field.mean()) / field.std()


def porous(shape):
    return smooth_noise(shape) > -0.3


def white_noise(shape, contrast):
    return contrast ** np.random.default_rng(7).uniform(-0.5, 0.5, shape)


def inclusions(shape, contrast):
    return np.where(smooth_noise(shape) > 0.5, contrast, 1.0)


def speckle(shape, contrast):
    return np.where(np.random.default_rng(7).random(shape) < 0.4, contrast, 1.0)


def log_normal(shape, contrast):
    field = smooth_noise(shape)
    return contrast ** (field / np.ptp(field))
