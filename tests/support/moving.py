"""(slices, rows, columns) volumes of things that move from slice to slice, known at every position."""

import numpy as np
from scipy import ndimage


def drifting_disc(positions, size=48, speed=(2.0, -3.0), radius=9):
    """A disc of 100 with a sharp edge, in the middle of the image at position 4."""
    shifts = np.multiply.outer(np.asarray(positions) - 4.0, speed) + (size - 1) / 2
    rows, columns = np.ogrid[:size, :size]
    distances = [np.hypot(rows - row, columns - column) for row, column in shifts]
    return (50 - 50 * np.tanh(np.array(distances) - radius)).astype(np.float32)


def drifting_texture(positions, speed, size=64, grain=2.0, seed=0):
    """Smoothed noise of variance 1, which moves `speed` pixels for each unit of position."""
    spectrum = ndimage.fourier_gaussian(
        np.fft.fft2(np.random.default_rng(seed).normal(size=(size, size))), grain
    )
    shifted = [ndimage.fourier_shift(spectrum, (0.6 * speed * at, 0.8 * speed * at)) for at in positions]
    volume = np.fft.ifft2(shifted).real
    return (volume / volume.std()).astype(np.float32)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))
