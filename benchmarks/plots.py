"""Drawing the rows of a study, as benchmarks/results/accuracy/NAME.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

FOLDER = Path(__file__).parent / "results" / "accuracy"
GREY = "0.55"


def draws(rows):
    """On a plot of drawn against true, every sampler would look right. Their ratio shows a bias."""
    figure = Figure((11, 11.5), layout="constrained")
    panels = figure.subplots(5, 3, sharey=True).ravel()
    for axes, (name, _, count, pvalue, *_, true, seen) in zip(panels, rows, strict=True):
        total, places = seen.sum(), np.arange(len(true))
        low, high = np.array(stats.binom.interval(0.95, int(total), true)) / total / true
        axes.fill_between(places, low, high, color="0.88", step="mid")
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.plot(places, np.clip(seen / total / true, 0.5, 1.5), ".", clip_on=False)
        axes.set_title(f"{name}\n{count} draws, p-value {pvalue}", fontsize=10)
        axes.set(ylim=(0.5, 1.5), xticks=[])
    figure.supxlabel("groups of keys, from the lightest to the heaviest")
    figure.supylabel("drawn probability over true probability; grey holds 95% of right draws")
    return figure


def errors(rows):
    figure, axes = _one_panel("bytes stored", "error that 95% stay under; entropy's is in bits")
    for name, *_, points in rows:
        sizes, measured, allowed = zip(*points, strict=True)
        (line,) = axes.loglog(sizes, measured, "o-", label=name)
        if allowed[0]:
            axes.loglog(sizes, allowed, ":", color=line.get_color())
    axes.plot([], [], ":", color=GREY, label="eps, as promised")
    return _with_legend(figure)


def _rates(rows, x_label, y_label, flip=False):
    """Bars are 95% intervals of the measured share. Curves are moved apart a little."""
    figure, axes = _one_panel(x_label, y_label)
    for number, (name, *_, points) in enumerate(rows):
        xs, counts, trials = np.array(points).T
        xs, counts = (1 - xs, trials - counts) if flip else (xs, counts)
        tests = [stats.binomtest(int(k), int(n)) for k, n in zip(counts, trials, strict=True)]
        bars = np.abs(np.array([test.proportion_ci() for test in tests]).T - counts / trials)
        nudge = 0.002 * (number - len(rows) / 2)
        axes.errorbar(xs + nudge, counts / trials, bars, fmt="o-", markersize=4, label=name)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure, axes


def coverage(rows):
    figure, axes = _rates(rows, "stated confidence", "intervals that hold the truth", flip=True)
    axes.plot([0.5, 1], [0.5, 1], ":", color=GREY, label="the least promised")
    return _with_legend(figure)


def failures(rows):
    figure, axes = _rates(rows, "the parameter failure", "results that failed, or were wrong")
    axes.plot([0, 0.5], [0, 0.5], ":", color=GREY, label="the most promised")
    return _with_legend(figure)


def overload(rows):
    return _with_legend(_rates(rows, "keys asked for, of those sized for", "failed results")[0])


def _one_panel(x_label, y_label):
    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(color="0.92")
    return figure, axes


def _with_legend(figure):
    figure.legend(loc="outside right upper", fontsize=9, frameon=False)
    return figure


_PLOTS = {plot.__name__: plot for plot in (draws, errors, coverage, failures, overload)}


def draw(name, rows):
    """Does nothing for a study that has only a table."""
    if name in _PLOTS:
        _PLOTS[name](rows).savefig(FOLDER / f"{name}.png", dpi=90)
