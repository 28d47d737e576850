"""Barnabani's (2020) tests of whether each coefficient is fixed, random, both or absent.

Unit i = 1..n has t_i rows and its own k coefficients (equation 1):

    y_i = X_i beta_i + u_i,    beta_i ~ N(beta, Omega),    u_i ~ N(0, sigma^2 I).

Its least squares estimate of coefficient h is b_hi ~ N(beta_h, sigma^2 v_hi + omega_hh), where
v_hi is entry (h, h) of (X_i'X_i)^-1. With vbar the mean of v_hi over the units, the laws of the
two statistics depend on the model only through

    the randomness parameter    rp = omega_hh / (sigma^2 vbar) = theta_h - 1,
    the noncentrality           ncp = n beta_h^2 / (sigma^2 vbar + omega_hh).

Read `regressions`, `statistics`, `law` and `spectrum`, in that order.
"""
