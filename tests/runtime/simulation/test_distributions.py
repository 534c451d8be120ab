"""Simulated errors equal their closed forms."""

import numpy as np
import pytest
from scipy import stats

import popspec
from popspec.runtime.kernels.random import DISTRIBUTIONS

DRAWS = 20_000


def simulated(spec, data=None, name="y", **options):
    return popspec.loads(spec).run(data, **{"draws": DRAWS, "seed": 3, **options}).intervals(name)


@pytest.mark.parametrize(
    ("formula", "centre", "exact"),
    [
        ("normal(100, 15)", 100, stats.norm(100, 15)),
        ("lognormal(100, 0.3)", 100, stats.lognorm(0.3, scale=100)),
        ("uniform(10, 30)", 20, stats.uniform(10, 20)),
        ("poisson(400)", 400, stats.poisson(400)),
        ("binomial(1000, 30%)", 300, stats.binom(1000, 0.3)),
        ("normal(0, 3) + normal(0, 4)", 0, stats.norm(0, 5)),
        ("poisson(150) + poisson(250)", 400, stats.poisson(400)),
        ("binomial(poisson(1000), 40%)", 400, stats.poisson(400)),
        ("normal(1e12, 1)", 1e12, stats.norm(1e12, 1)),
    ],
)
def test_one_value(formula, centre, exact):
    result = popspec.loads(f"output y = {formula}").run(draws=DRAWS, level="80%")
    low, high, se = result.intervals("y").iloc[0]
    assert result["y"]["y"][0] == centre
    assert se == pytest.approx(exact.std(), rel=0.025)
    assert (low, high) == pytest.approx(exact.interval(0.8), rel=0, abs=0.07 * exact.std())


@pytest.mark.parametrize(
    ("name", "exact", "parameters"),
    [("poisson", stats.poisson, (mean,)) for mean in (0.0, 0.02, 1.0, 7.5, 3e6)]
    + [("binomial", stats.binom, (n, p)) for n in (0.0, 1.0, 12.0, 2e5) for p in (0.0, 0.003, 0.5, 1.0)],
)
def test_counts_are_exact_far_into_the_tails(name, exact, parameters):
    chances = np.append(np.random.default_rng(0).random(200), [1e-12, 1 - 1e-9])
    got = DISTRIBUTIONS[name].quantile(chances.copy(), *map(np.float64, parameters))
    np.testing.assert_array_equal(got, np.nan_to_num(exact.ppf(chances, *parameters)))


def test_errors_compound_through_a_recursion():
    spec = """
        time year = 1..9
        output fresh = previous(fresh over year, first = 0) + normal(0, 2 by year)
        output lasting = previous(lasting over year, first = 0) + normal(0, 2)
    """
    result, years = popspec.loads(spec).run(draws=DRAWS), np.arange(1, 10)
    np.testing.assert_allclose(result.intervals("fresh")["se"], 2 * np.sqrt(years), rtol=0.025)
    np.testing.assert_allclose(result.intervals("lasting")["se"], 2 * years, rtol=0.025)


def test_a_control_takes_out_the_error_that_areas_share():
    spec = """
        geography county
        input x[county]: count
        output y = rake(x * normal(1, 20%/4) * normal(1, 1% by county) to 4000)
    """
    found = simulated(spec, {"t": {"county": list("abcd"), "x": [1000] * 4}})
    np.testing.assert_allclose(found["se"], 10 * np.sqrt(1 - 1 / 4), rtol=0.025)


def test_a_draw_by_a_parent_is_shared_by_its_children():
    spec = """
        geography state > county
        input x[county]: count
        output y = sum(x * normal(1, 10% by state))
    """
    data = {"t": {"state": list("AAB"), "county": list("abc"), "x": [100, 200, 400]}}
    assert simulated(spec, data)["se"][0] == pytest.approx(np.hypot(30, 40), rel=0.025)


def test_each_call_of_a_define_draws_anew():
    spec = """
        define noisy(x):
            return normal(x, 1)
        output y = noisy(5) - noisy(5)
    """
    assert simulated(spec)["se"][0] == pytest.approx(np.sqrt(2), rel=0.025)


def test_a_what_if_keeps_the_same_draws():
    spec = """
        param mean = 5
        x = normal(mean, 1)
        output y = (x with (mean = 7)) - x
    """
    assert tuple(simulated(spec).iloc[0]) == pytest.approx((2, 2, 0), abs=1e-9)


def test_a_pick_resamples_past_errors():
    spec = """
        geography county
        dim past
        input error[past]: number
        input x[county]: count
        output together = sum(x + pick(error over past))
        output apart = sum(x + pick(error over past by county))
        output worst = pick(error over past) == 9
    """
    errors = [-3, 0, 2, 9]
    data = {"e": {"past": list("pqrs"), "error": errors}, "t": {"county": list("abcd"), "x": [10] * 4}}
    result = popspec.loads(spec).run(data, draws=DRAWS)
    assert result["apart"]["apart"][0] == 40 + 4 * np.mean(errors)
    assert result.intervals("together")["se"][0] == pytest.approx(4 * np.std(errors), rel=0.025)
    assert result.intervals("apart")["se"][0] == pytest.approx(2 * np.std(errors), rel=0.025)
    assert result.intervals("worst")["chance"][0] == pytest.approx(0.25, abs=0.01)


def test_neighbouring_labels_seeds_and_draws_are_uncorrelated():
    spec = """
        dim a = 1..60
        dim b = 1..60
        z = normal(0, 1 by a, b)
        output y = sum(z) / 60
        output mirrored = z[a = 1, b = 2] - z[a = 2, b = 1]
        output across = mean(z * previous(z over a, first = 0) where a > 1)
    """
    results = [popspec.loads(spec).run(draws=2000, seed=seed) for seed in (1, 2)]
    for result in results:
        assert result.intervals("y")["se"][0] == pytest.approx(1, rel=0.06)
        assert result.intervals("mirrored")["se"][0] == pytest.approx(np.sqrt(2), rel=0.06)
        assert result.intervals("across")["se"][0] == pytest.approx(1 / np.sqrt(59 * 60), rel=0.06)
    assert results[0].intervals("y")["low"][0] != results[1].intervals("y")["low"][0]


def test_an_area_with_no_parent_picks_on_its_own():
    spec = """
        geography place
        optional dim county of place
        dim past = 1..2
        input x[place]: count
        y = pick(x * past over past by county)
        output same = y[place = "a"] == y[place = "b"]
        output other = y[place = "a"] == y[place = "c"]
    """
    places = {"place": list("abc"), "county": ["K", "K", None], "x": [1, 1, 1]}
    result = popspec.loads(spec).run({"places": places}, draws=DRAWS)
    assert [result.intervals(name)["chance"][0] for name in ("same", "other")] == pytest.approx([1, 0.5], abs=0.03)


def test_a_computed_parent_can_group_a_rank_but_not_the_pick_of_its_children():
    head = "geography place\ninput x[place]: count\ndim size of place = bins(0, 20) by x\ndim past = 1..3\noutput y = "
    places = {"x": {"place": list("abc"), "x": [1, 2, 30]}}
    assert popspec.loads(head + "rank(x by size)").run(places)["y"]["y"].tolist() == [2, 1, 1]
    with pytest.raises(popspec.PopspecError, match="cannot go by `size`, which is computed"):
        popspec.loads(head + "pick(x * past over past by size)")
    hinted = popspec.loads(head + "x * pick(1 * past over past by size)").run(places, draws=200)
    assert hinted.intervals("y")["high"].tolist() == [3, 6, 90]


def test_a_what_if_that_adds_a_dimension_keeps_the_same_draws():
    spec = """
        dim scenario = "base", "high"
        param mean = 5
        means[scenario] = {"base": 5, "high": 7}
        x = normal(mean, 1)
        varied = x with (mean = means)
        output y = varied[scenario = "high"] - x + 10 * (varied[scenario = "base"] - x)
    """
    assert tuple(simulated(spec).iloc[0]) == pytest.approx((2, 2, 0), abs=1e-9)
