"""The linear response of a cluster to a perturbation of its potential, with G = M = b = 1.

For a harmonic l that goes as exp(-i omega t), Kalnajs's response matrix is

    M(omega) = C sum_n c(n2) int dJ 2L (n . df/dJ) u u / (omega - nu)       C = (2 pi)^3 / (2l + 1)

Here nu = n . Omega, and u is the orbit average of the basis functions times cos(nu t - n2 psi), as
in `landau.py`. A mode has det(1 - M) = 0. The terms n and -n together give

    M(omega) = C int_0^inf dnu t(nu) 2 nu^2 / (omega^2 - nu^2)

`grid.py` and `density.py` find the spectral density t, `matrix.py` does this integral, and
`nyquist.py` finds the modes. `linear.py` puts them together.
"""
