"""Slow, obvious answers in mpmath. Each gives the logarithms of sf, cdf and pdf."""

import math

import mpmath as mp


def _logs(*values):
    return tuple(float(mp.log(value)) for value in values)


def exponentials(x, weights, kappa=math.inf):
    """Distinct weights with 2 df each. By partial fractions the law is a signed mixture.

    For x >= 0, Pr(T > x) = sum over w_j > 0 of prod_(k != j) w_j / (w_j - w_k) E exp(-x V / 2 w_j).
    """
    if x < 0 or (x == 0 and max(weights) < 0):
        lower, upper, density = exponentials(-x, [-w for w in weights], kappa)
        return upper, lower, density
    # The terms cancel by the gaps between the weights, and near zero by a power of x.
    smallness = max(0, -math.log10(x / max(map(abs, weights)))) if x else 0
    with mp.workdps(60 + int(len(weights) * (15 + smallness))):
        x, weights = mp.mpf(x), [mp.mpf(float(w)) for w in weights]
        upper = density = mp.mpf(0)
        for w in (w for w in weights if w > 0):
            share = mp.fprod(w / (w - other) for other in weights if other != w)
            base = 1 + x / (w * kappa)
            tail = mp.exp(-x / (2 * w)) if kappa == math.inf else base ** (-mp.mpf(kappa) / 2)
            upper, density = upper + share * tail, density + share * tail / (2 * w * base)
        return _logs(upper, 1 - upper, density)


def _small_gamma_tail(a, y):
    """The regularised gamma tail on the side of y away from a + 1, by series or fraction."""
    front = mp.exp(a * mp.log(y) - y - mp.loggamma(a))
    if y < a + 1:
        return front / a * mp.hyp1f1(1, a + 1, y, maxterms=10**7), front
    fraction, depth = None, 64
    while True:
        rest = mp.mpf(0)
        for k in range(depth, 0, -1):
            rest = k * (a - k) / (y + 2 * k + 1 - a + rest)
        if fraction is not None and abs(rest - fraction) <= 1e-35 * (y + 1 - a):
            return front / (y + 1 - a + rest), front
        fraction, depth = rest, 2 * depth


def chi_square(x, df):
    """One central term of weight 1."""
    with mp.workdps(70):
        a, y = mp.mpf(df) / 2, mp.mpf(x) / 2
        tail, front = _small_gamma_tail(a, y)
        return _logs(*((1 - tail, tail) if y < a + 1 else (tail, 1 - tail)), front / x)


def ratio(x, df, kappa):
    """chisq_df / (chisq_kappa / kappa), by the incomplete beta function."""
    with mp.workdps(70):
        a, b, x = mp.mpf(df) / 2, mp.mpf(kappa) / 2, mp.mpf(x)
        z, rest = x / (x + kappa), kappa / (x + kappa)
        front = mp.exp(a * mp.log(z) + b * mp.log(rest)) / mp.beta(a, b)
        is_low = z < (a + 1) / (a + b + 2)
        p, q, point = (a, b, z) if is_low else (b, a, rest)
        tail = front / p * _beta_fraction(p, q, point)
        return _logs(*((1 - tail, tail) if is_low else (tail, 1 - tail)), front / x)


def _beta_fraction(a, b, z):
    """DLMF 8.17.22."""
    previous, depth = 0, 32
    while True:
        rest = mp.mpf(1)
        for m in range(depth, -1, -1):
            rest = 1 - (a + m) * (a + b + m) * z / ((a + 2 * m) * (a + 2 * m + 1)) / rest
            if m:
                rest = 1 + m * (b - m) * z / ((a + 2 * m - 1) * (a + 2 * m)) / rest
        if abs(rest - previous) <= 1e-35 * abs(rest):
            return 1 / rest
        previous, depth = rest, 2 * depth


def shifted_normal_square(x, noncentrality):
    """chisq(1, delta) is (Z + sqrt(delta))^2."""
    with mp.workdps(200):
        root, shift = mp.sqrt(x), mp.sqrt(noncentrality)
        upper = mp.ncdf(shift - root) + mp.ncdf(-shift - root)
        lower = mp.ncdf(root - shift) - mp.ncdf(-root - shift) if root < shift + 1 else 1 - upper
        return _logs(upper, lower, (mp.npdf(root - shift) + mp.npdf(root + shift)) / (2 * root))


def exponential_plus_normal(x, sigma):
    """chisq_2 + sigma Z."""
    with mp.workdps(120):
        x, sigma = mp.mpf(x), mp.mpf(sigma)
        extra = mp.exp(sigma**2 / 8 - x / 2) * mp.ncdf(x / sigma - sigma / 2)
        return _logs(mp.ncdf(-x / sigma) + extra, mp.ncdf(x / sigma) - extra, extra / 2)


def difference_density(x, a, b, df):
    """The logarithm of the density of a chisq_df - b chisq_df, a variance-gamma law."""
    with mp.workdps(40):
        x, a, b, shape = mp.mpf(x), mp.mpf(a), mp.mpf(b), mp.mpf(df) / 2
        alpha, beta = (1 / b + 1 / a) / 4, (1 / b - 1 / a) / 4
        bessel = (abs(x) / (2 * alpha)) ** (shape - 0.5) * mp.besselk(shape - 0.5, alpha * abs(x))
        front = (4 * a * b) ** -shape / (mp.sqrt(mp.pi) * mp.gamma(shape))
        return _logs(front * bessel * mp.exp(beta * x))[0]
