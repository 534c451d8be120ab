from contextlib import closing
from threading import Barrier, Event, get_ident

import pytest

from popspec.runtime.system.threads import Background, in_threads


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 300])
def test_each_item_is_worked_once_and_results_come_in_order(threads, count):
    worked = []
    results = in_threads(lambda item: worked.append(item) or -item, range(count), threads)
    assert list(results) == [-item for item in range(count)]
    assert sorted(worked) == list(range(count))


def test_the_caller_is_one_of_the_threads():
    together = Barrier(3, timeout=30)
    used = set(in_threads(lambda _: (together.wait(), get_ident())[1], range(3), 3))
    assert len(used) == 3 and get_ident() in used


def test_the_earliest_error_is_raised_though_a_later_one_comes_first():
    later_has_failed = Event()

    def work(item):
        if item == 0:
            assert later_has_failed.wait(30)
        later_has_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        list(in_threads(work, range(2), 2))


def test_items_are_taken_only_so_far_ahead_and_no_more_once_it_is_closed():
    items = iter(range(100))
    results = in_threads(str, items, 2, ahead=3)
    assert [next(results), next(results)] == ["0", "1"]
    results.close()
    assert next(items) == 4


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_in_the_background_is_raised_only_if_the_result_is_wanted(threads):
    with closing(Background(threads)) as background:
        failing, sound = background.begin(lambda: 1 / 0), background.begin(lambda: 5)
        assert sound() == 5
        with pytest.raises(ZeroDivisionError):
            failing()


def test_the_caller_does_once_what_the_background_has_not_begun():
    released, workers = Event(), []
    with closing(Background(2)) as background:
        blocked = background.begin(lambda: released.wait(10))
        waiting = background.begin(lambda: workers.append(get_ident()))
        waiting(), waiting()
        released.set()
        assert blocked()
    assert workers == [get_ident()]
