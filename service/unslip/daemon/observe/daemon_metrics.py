"""The metrics that belong to the daemon as a whole, and so have no `receiver` label."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from unslip.daemon.config.plan import Plan

_LONGEST_CAUSE = 300


@dataclass
class DaemonState:
    plan: Plan  # the one in force
    refusal: str | None = None  # of the latest reload
    reloads: dict[str, int] = field(default_factory=lambda: {"applied": 0, "refused": 0})


def daemon_families(state: DaemonState) -> Iterator[Metric]:
    reloads = CounterMetricFamily("unslip_config_reloads_total", "Reloads.", labels=["outcome"])
    for outcome, count in state.reloads.items():
        reloads.add_metric([outcome], count)
    refused = GaugeMetricFamily("unslip_config_refused", "1 if the latest reload was.", labels=["cause"])
    cause = (state.refusal or "")[:_LONGEST_CAUSE].encode(errors="replace").decode()
    refused.add_metric([cause], state.refusal is not None)
    share = GaugeMetricFamily("unslip_shard_receivers", "This daemon's share.", labels=["shard", "shards"])
    share.add_metric([*map(str, state.plan.shard)], len(state.plan.receivers))
    yield from (reloads, refused, share)
