"""W2: each county's table of block groups by cells, fitted to its two margins to 1e-9."""

import humanleague
import numpy as np
from ipfn.ipfn import ipfn

from tests.benchmarks.timing import goal, medians, show
from tests.benchmarks.workloads import COUNTIES, TWO_MARGINS, by_county, county_sizes, margins_to_fit, nested, prepared

SPEC = TWO_MARGINS + "output y = rake(x to area_total, county_cells, tolerance = 1e-9)"


def with_humanleague(seed, rows, columns):
    table, summary = humanleague.ipf(seed, [np.array([0]), np.array([1])], [rows, columns])
    return table, summary["conv"]


def with_ipfn(seed, rows, columns):
    fit = ipfn(seed.copy(), [rows, columns], [[0], [1]], convergence_rate=1e-9, rate_tolerance=0, verbose=1)
    with np.errstate(invalid="ignore"):
        return fit.iteration()


def compare(title, zeros):
    sizes = county_sizes()
    seed, rows, columns = margins_to_fit(sizes, zeros)
    geography = nested("county", "block_group", sizes)
    ours = prepared(SPEC, geography, x=seed, area_total=rows, county_cells=columns)
    counties, answers = list(zip(by_county(seed, sizes), by_county(rows, sizes), columns, strict=True)), {}

    def peer(fit):
        return lambda: answers.update({fit: [fit(*county) for county in counties]})

    seconds = medians({"popspec": ours})
    peers = {"humanleague (one run)": peer(with_humanleague), "ipfn (one run)": peer(with_ipfn)}
    seconds |= medians(peers, runs=1, warm_up=0)
    show(title, seconds)
    goal("ipfn / popspec", seconds["ipfn (one run)"] / seconds["popspec"], at_least=80)
    goal("humanleague / popspec", seconds["humanleague (one run)"] / seconds["popspec"], at_least=12)
    fitted = by_county(ours(), sizes)
    for fit, found in answers.items():
        converged = [(mine, theirs) for mine, (theirs, done) in zip(fitted, found, strict=True) if done]
        np.testing.assert_allclose(*map(np.vstack, zip(*converged, strict=True)), rtol=1e-6, atol=1e-5)
        print(f"  agrees {fit.__name__.replace('_', ' ')} in the {len(converged):,} counties where that converged")


def main():
    compare(f"W2: {COUNTIES:,} nested fits", zeros=0)
    compare("W2, with 60% of the cells zero", zeros=0.6)


if __name__ == "__main__":
    main()
