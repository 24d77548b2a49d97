"""From a data frame to a plotted estimate: each carrier's delay, from a sample of 300 flights.

    python pipelines/frame_to_plot.py [PICTURE.png]

It needs pandas and matplotlib, and no Beam pipeline. Each `# %%` begins a notebook's cell.
"""

# %% A year of made-up flights. Three in ten of their delays were later taken back.
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import beam_lp

random, count = np.random.default_rng(0), 500_000
flights = pd.DataFrame(
    {
        "carrier": random.choice(list("ABCDEF"), count, p=[0.4, 0.3, 0.2, 0.08, 0.019, 0.001]),
        "flight": random.integers(1000, size=count),
        "day": np.datetime64("2026-01-01") + random.integers(365, size=count),
        "delay": random.exponential(20, count).round(),
    }
)
corrections = flights.sample(frac=0.3, random_state=0).eval("delay = -delay")
frame = pd.concat([flights, corrections])

# %% One pass. In a notebook, the sample shows as a table.
sampler = beam_lp.LpSampler(p=1, k=300)
sampler.update_table(frame, key=["carrier", "flight", "day"], delta="delay")
sample = sampler.result()
print(sample.to_pandas(key=["carrier", "flight", "day"]).head())


# %% An estimate for each carrier, even for one of which no flight was drawn.
def delay_of(carrier: str) -> pd.DataFrame:
    estimate = sample.interval(abs, where=lambda key: isinstance(key, tuple) and key[0] == carrier)
    return estimate.to_pandas().assign(carrier=carrier)


exact = frame.groupby("carrier")["delay"].sum()
estimates = pd.concat(map(delay_of, exact.index)).set_index("carrier").assign(exact=exact)
print(estimates.round(2))

# %% The picture.
figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
margins = [estimates["value"] - estimates["lower"], estimates["upper"] - estimates["value"]]
axes.errorbar(estimates["value"], estimates.index, xerr=margins, fmt="o", label="95% interval")
axes.plot(estimates["exact"], estimates.index, "kx", label="exact", zorder=3)
axes.set(xlabel="minutes of delay", ylabel="carrier", title="Estimates from 300 flights")
axes.xaxis.set_major_formatter("{x:,.0f}")
axes.legend()
figure.savefig(next((word for word in sys.argv[1:] if word.endswith(".png")), "delays.png"))
