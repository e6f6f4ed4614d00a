import pytest

from unslip.demo.simulator import Scenario, simulate
from unslip.offline.compare.sampling import sample
from unslip_drivers.gnss.epoch import Epoch, blank_observations


def epochs(count):
    return [Epoch(second, None, blank_observations(0)) for second in range(count)]


@pytest.mark.parametrize("count", [1, 99, 100, 101, 600])
def test_a_short_log_is_taken_whole(count):
    [stretch], total = sample(epochs(count), 600)
    assert [epoch.tow_ns for epoch in stretch.epochs] == list(range(count))
    assert total == count


@pytest.mark.parametrize("count", [601, 1200, 5000, 86_400])
def test_a_long_log_is_sampled_evenly_to_its_end(count):
    stretches, total = sample(epochs(count), 600)
    spacing = stretches[1].start
    assert total == count
    assert [stretch.start for stretch in stretches] == list(range(0, count, spacing))
    assert 300 < sum(len(stretch.epochs) for stretch in stretches) <= 600
    for stretch in stretches:
        expected = range(stretch.start, min(stretch.start + 100, count))
        assert [epoch.tow_ns for epoch in stretch.epochs] == list(expected)


def test_each_stretch_gets_the_ephemerides_known_by_then():
    orbit = next(ephemeris for step in simulate(Scenario(), 200) for ephemeris in step.ephemerides)
    given, also_given, early, late = (orbit._replace(clock_bias_s=k * 1e-6) for k in range(4))
    log = epochs(1200)
    stretches, _ = sample([given, also_given, *log[:150], early, *log[150:210], late, *log[210:]], 600)
    assert stretches[0].ephemerides == {0: [given, also_given]}
    assert stretches[1].ephemerides == {0: [given, also_given, early], 10: [late]}
