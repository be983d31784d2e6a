"""The fast fractional Fourier transform of Ozaktas, Arikan, Kutay and Bozdagi (1996)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft


def frft(samples: ArrayLike, order: float) -> NDArray[np.complex128]:
    """Rotates the last axis by `order` quarter turns in the time-frequency plane.

    Order 0 is the signal and order 1 its unitary DFT, both centred on sample `n // 2`. Energy that
    the turn carries beyond the sampled square, as at the corners of white noise, is lost.
    """
    x = np.asarray(samples, dtype=np.complex128)
    # The chirps alias unless the order left for them is between 0.5 and 1.5.
    whole = int(order) if order == int(order) else int(np.floor(order - 0.5))
    x = _whole_turns(x, whole % 4)
    return x if order == whole else _by_chirps(x, (order - whole) * np.pi / 2)


def _whole_turns(x: NDArray[np.complex128], turns: int) -> NDArray[np.complex128]:
    x = fft.ifftshift(x, axes=-1)
    if turns == 2:
        x = np.roll(x[..., ::-1], 1, axis=-1)
    elif turns:
        x = (fft.fft if turns == 1 else fft.ifft)(x, norm="ortho")
    return fft.fftshift(x, axes=-1)


def _by_chirps(x: NDArray[np.complex128], angle: float) -> NDArray[np.complex128]:
    n = x.shape[-1]
    # A chirp doubles the bandwidth, so first sinc-interpolate to twice the rate.
    spectrum = fft.fft(x)
    positive, negative = np.split(spectrum, [(n + 1) // 2], axis=-1)
    fine = 2 * fft.ifft(np.concatenate([positive, np.zeros_like(spectrum), negative], axis=-1))
    step = 1 / (2 * np.sqrt(n))
    time = (np.arange(2 * n) - 2 * (n // 2)) * step
    chirp = np.exp(-1j * np.pi * np.tan(angle / 2) * time**2)
    size = fft.next_fast_len(4 * n)
    lag = fft.fftfreq(size, 1 / size) * step
    kernel = fft.fft(np.exp(1j * np.pi * lag**2 / np.sin(angle)))
    convolved = fft.ifft(fft.fft(fine * chirp, size) * kernel)[..., : 2 * n]
    return (np.sqrt(1 - 1j / np.tan(angle)) * step * chirp * convolved)[..., ::2]
