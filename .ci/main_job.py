"""Fit and test through an installed package: the library, the command, and any extras named.

The design is balanced, so the p-value must be that of the analysis of variance.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import fastlmm_test as ft

assert Path(ft.__file__).is_relative_to(sys.prefix), f"{ft.__file__} is not the installed package"

rng, formula = np.random.default_rng(0), "y ~ 1 + (1 | a) + (1 | b)"
y = rng.normal(size=(40, 12)) + rng.normal(0, 0.3, (40, 1)) + rng.normal(0, 1, 12)
a, b = np.indices(y.shape).reshape(2, -1)
data = pd.DataFrame({"y": y.ravel(), "a": a, "b": b})
error = y - y.mean(0) - y.mean(1, keepdims=True) + y.mean()
ratio = 12 * y.mean(1).var(ddof=1) / (np.sum(error**2) / (39 * 11))
expected = stats.f.sf(ratio, 39, 39 * 11)

fit = ft.fit(formula, data)
np.testing.assert_allclose(fit.test("a").p_value, expected, rtol=1e-4)

data.to_csv("data.csv", index=False)
command = [Path(sys.executable).with_name("fastlmm-test"), "fit", "data.csv", formula, "--json"]
run = subprocess.run(command, capture_output=True, text=True, check=True)
np.testing.assert_allclose(json.loads(run.stdout)["tests"][0]["p_value"], expected, rtol=1e-4)
assert not run.stderr, f"the second process should have found the cache: {run.stderr}"

if "plot" in sys.argv:
    ft.plots.null_density(fit.test("a")).figure.savefig("null.png")
if "genomics" in sys.argv:
    from bed_reader import to_bed

    ids = list(map(str, data.index))
    to_bed("panel.bed", rng.binomial(2, 0.1, (len(ids), 3)).astype(float), {"iid": ids})
    table = ft.scan(fit, "panel.bed", sets={"all": ["sid1", "sid2", "sid3"]}, sample_id=ids)
    assert 0 < table["p_value"].item() < 1
config = ft.show_config("dicts")
print(f"p = {expected:.4g} as expected, on {config['backend']['name']}, cache {config['cache']}")
