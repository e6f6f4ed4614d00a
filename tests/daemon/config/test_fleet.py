"""Defaults, engine settings per receiver, and shards."""

from collections import Counter

import pytest

from tests.support.daemon import unslip
from unslip.daemon.config.shards import shard_numbers
from unslip.daemon.config.source import Source
from unslip_drivers.errors import UserError

DEFAULTS = '[defaults]\ninput = "ntrips://me@127.0.0.1/{name}"\n'


def stations(count):
    return "".join(f'[[receiver]]\nname = "S{number:04}"\n' for number in range(count))


@pytest.fixture
def plan(config):
    return lambda text, **options: Source(config(text), **options).plan()


def test_a_receiver_inherits_what_it_does_not_set(plan, monkeypatch, tmp_path):
    monkeypatch.setenv("SHARED", "hush")
    (tmp_path / "own").write_text("mine")
    hub, own, local = plan(f"""
        {DEFAULTS}
        input_password_env = "SHARED"
        outputs = ["file://{{name}}.rtcm3"]
        ephemerides_from = ["hub"]
        log = {{folder = "logs/{{name}}", total_mb = 10}}
        [[receiver]]
        name = "hub"
        [[receiver]]
        name = "own"
        input_password_file = "own"
        log.total_mb = 20
        [[receiver]]
        name = "local"
        input = "tcp://127.0.0.1:1"
        outputs = []
    """).receivers
    assert (hub.input.mountpoint, hub.input.password, own.input.password) == ("hub", "hush", "mine")
    assert (hub.outputs[0].address.path, local.outputs) == (tmp_path / "hub.rtcm3", ())
    assert (hub.ephemerides_from, own.ephemerides_from) == ((), ("hub",))
    assert (own.log.folder, own.log.total_bytes, hub.log.total_bytes) == (tmp_path / "logs/own", 20e6, 10e6)


def test_engine_settings_come_from_the_options_then_the_receiver_then_the_file(plan):
    text = f"{DEFAULTS}[engine]\nmax_gap_s = 5\n{stations(2)}[receiver.engine]\nmethod = 'cpr'"
    first, second = (receiver.engine for receiver in plan(text).receivers)
    assert (first.method, first.mode, first.max_gap_s) == ("fused", "repair", 5)
    assert (second.method, second.mode, second.max_gap_s) == ("cpr", "flag", 5)
    assert plan(text).methods == {"fused", "cpr"}
    assert plan(text, options={"engine": {"method": "doppler"}}).methods == {"doppler"}


def test_one_more_shard_takes_its_share_of_2000_stations_and_moves_no_other(plan):
    receivers = plan(DEFAULTS + stations(2000)).receivers
    before = shard_numbers(receivers, 1)
    for count in range(2, 12):
        after = shard_numbers(receivers, count)
        assert {after[name] for name in after if after[name] != before[name]} == {count - 1}
        sizes = Counter(after.values())
        assert all(sizes[number] == pytest.approx(2000 / count, rel=0.25) for number in range(count))
        before = after


def test_the_split_is_the_same_in_every_release(plan):
    numbers = shard_numbers(plan(DEFAULTS + stations(8)).receivers, 40)
    assert [number for _, number in sorted(numbers.items())] == [23, 23, 3, 1, 23, 2, 8, 39]


def test_linked_receivers_share_a_shard_which_a_new_rover_does_not_change(plan):
    links = "".join(
        f'[[receiver]]\nname = "{name}"\n{link}\n'
        for name, link in (
            ("base", ""),
            ("rover", 'ephemerides_from = ["base"]'),
            ("a-vrs", 'position_from = "rover"'),
            ("aided", 'base_from = "base"'),
        )
    )
    alone = plan(f'{DEFAULTS}[[receiver]]\nname = "base"').receivers
    for count in range(2, 30):
        numbers = shard_numbers(plan(DEFAULTS + links).receivers, count)
        assert set(numbers.values()) == {shard_numbers(alone, count)["base"]}


def test_the_shards_run_every_receiver_once_and_a_spare_one_runs_none(plan):
    text = f"{DEFAULTS}[fleet]\nshards = 3\n{stations(30)}"
    shares = [plan(text, shard=str(number)).receivers for number in range(4)]
    assert Counter(receiver for share in shares for receiver in share) == Counter(plan(text).receivers)
    assert shares[3] == ()
    assert plan(text, shard="1/3").receivers == shares[1] != plan(text, shard="1/2").receivers


@pytest.mark.parametrize("shard", ["2/2", "0/0", "-1", "1/", "a", "", "0/1001", "\u0661/2", "1"])
def test_a_bad_shard_is_refused(plan, shard):
    with pytest.raises(UserError, match="--shard"):
        plan(DEFAULTS + stations(1), shard=shard)


def test_check_shows_the_split(config, plan):
    text = f"{DEFAULTS}[fleet]\nshards = 2\n{stations(9)}"
    names = [receiver.name for receiver in plan(text, shard="1").receivers]
    line = f"shard 1/2 runs {len(names)}: {' '.join(names)}\n"
    assert unslip("check", config(text)).stdout.endswith(line)
    assert unslip("check", config(text), "--shard", "1").stdout.endswith(f"9477\n{line}")
