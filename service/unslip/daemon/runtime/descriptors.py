"""Have enough file descriptors from the start, or say so. Running out later would fail at random."""

import contextlib
import resource

from unslip.daemon.config.plan import Plan
from unslip_drivers.errors import UserError

_OF_THE_DAEMON = 48  # the event loop, the HTTP server's clients, files that are being read
_PER_OUTPUT = 2  # with one reader
_WANTED = 1 << 20


def require_descriptors(plan: Plan) -> None:
    """Raises the soft limit as far as the hard one allows."""
    per_broker = 2 if plan.broker.built_in else min(len(plan.broker.nodes), 1)
    needed = _OF_THE_DAEMON + sum(
        1 + per_broker + _PER_OUTPUT * len(one.outputs) + bool(one.log) + bool(one.solution_from)
        for one in plan.receivers
    )
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    highest = _WANTED if hard == resource.RLIM_INFINITY else hard
    if 0 <= soft < highest:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (highest, hard))
            soft = highest
    if 0 <= soft < needed:
        raise UserError(
            f"these receivers need {needed} file descriptors, and the limit is {soft}: "
            "raise it with 'ulimit -n' or systemd's LimitNOFILE=, or split them with --shard"
        )
