"""Body-wave and local magnitudes from amplitudes of ground displacement in nm."""

import numpy as np

MB_DEGREES = (20.0, 100.0)
ML_FARTHEST_KM = 1000.0

# The distance and depth term of Veith and Clawson (1972), as the CTBTO's data centre tabulates it for half the
# peak-to-peak amplitude. Between these distances, straight lines keep within 0.03 of its value at every degree.
_DEGREES = (20, 22, 24, 26, 28, 30, 35, 42, 60, 80, 84, 88, 92, 100)
_BY_DEPTH = {
    0: (3.07, 3.15, 3.34, 3.55, 3.72, 3.72, 3.64, 3.62, 3.73, 3.85, 3.89, 3.98, 4.15, 4.76),
    15: (3.01, 3.12, 3.29, 3.49, 3.63, 3.63, 3.56, 3.54, 3.64, 3.75, 3.79, 3.88, 4.05, 4.67),
    40: (2.92, 3.01, 3.17, 3.36, 3.48, 3.50, 3.45, 3.41, 3.50, 3.61, 3.64, 3.74, 3.91, 4.53),
    100: (2.78, 2.91, 3.08, 3.27, 3.37, 3.38, 3.33, 3.29, 3.40, 3.50, 3.55, 3.64, 3.81, 4.43),
    200: (2.60, 2.76, 2.96, 3.10, 3.14, 3.15, 3.10, 3.09, 3.21, 3.33, 3.36, 3.48, 3.67, 4.30),
    300: (2.52, 2.69, 2.86, 2.96, 2.99, 2.98, 2.94, 2.94, 3.07, 3.20, 3.26, 3.37, 3.56, 4.20),
    400: (2.48, 2.65, 2.80, 2.86, 2.86, 2.83, 2.81, 2.83, 2.98, 3.11, 3.19, 3.29, 3.50, 4.14),
    500: (2.45, 2.58, 2.67, 2.69, 2.68, 2.67, 2.67, 2.71, 2.87, 3.02, 3.08, 3.21, 3.43, 4.07),
    600: (2.37, 2.47, 2.50, 2.49, 2.48, 2.48, 2.53, 2.59, 2.77, 2.93, 3.00, 3.14, 3.38, 4.02),
    700: (2.21, 2.24, 2.25, 2.27, 2.29, 2.31, 2.37, 2.46, 2.68, 2.84, 2.93, 3.07, 3.33, 3.97),
}


def body_wave_magnitude(amplitude_over_period: float, distance: float, depth: float) -> float:
    """Return mb = log10(A / T) + Q, from nm/s, degrees and km."""
    terms = [np.interp(distance, _DEGREES, row) for row in _BY_DEPTH.values()]
    return float(np.log10(amplitude_over_period) + np.interp(depth, list(_BY_DEPTH), terms))


def local_magnitude(amplitude: float, hypocentral_km: float) -> float:
    """Return ML in IASPEI's form of Hutton and Boore (1987), from a Wood-Anderson trace with a magnification of 1."""
    return float(np.log10(amplitude) + 1.11 * np.log10(hypocentral_km) + 0.00189 * hypocentral_km - 2.09)
