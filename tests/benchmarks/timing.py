"""Times rivals in turn, so that a drift in the machine's speed falls on all alike."""

import statistics
import time


def medians(rivals, runs=7, warm_up=1):
    """Return the median seconds of each function in a dict."""
    times = {name: [] for name in rivals}
    for _ in range(warm_up + runs):
        for name, function in rivals.items():
            start = time.perf_counter()
            function()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds[warm_up:]) for name, seconds in times.items()}


def show(title, seconds):
    print(f"\n{title}")
    for name, value in seconds.items():
        print(f"  {name:<44}{value * 1000:>12,.1f} ms")


def goal(what, ratio, at_least=None, at_most=None):
    met = ratio >= at_least if at_most is None else ratio <= at_most
    bound = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"  {what:<44}{ratio:>12,.2f}    {bound}: {'met' if met else 'MISSED'}")
