"""The daemon as a whole: receivers, the HTTP server, the built-in broker, signals and systemd."""

import asyncio
import contextlib
import dataclasses
import functools
import logging
import signal
from collections.abc import Callable, Mapping
from http import HTTPStatus

from unslip.daemon.config.addresses import address_of, listen
from unslip.daemon.config.plan import Plan
from unslip.daemon.observe import http, status_page
from unslip.daemon.observe.metrics import Metrics
from unslip.daemon.runtime import systemd
from unslip.daemon.runtime.kernels import load_kernels
from unslip.daemon.sinks.fanout import Drain
from unslip.daemon.stream.receiver import Link, Receiver
from unslip.daemon.waiting import in_thread, unless
from unslip.pipeline.input_files import read_ephemerides, require_messages
from unslip.pipeline.output import Output
from unslip_drivers.errors import UserError
from unslip_drivers.links.address import FileAddress, SerialAddress
from unslip_drivers.links.connection import open_serial
from unslip_drivers.links.events import LinkError
from unslip_drivers.links.inputs import link_to

_log = logging.getLogger(__name__)


class Service:
    """Constructing one claims its ports and paths, or raises UserError. `run` gives them up again."""

    def __init__(self, plan: Plan, links: Mapping[str, Link] | None = None) -> None:
        """`links` stand in for the inputs of the receivers that they name."""
        links = dict(links or {})
        for receiver in plan.receivers:
            if receiver.name not in links:
                links[receiver.name] = link_to(receiver.input)
                if isinstance(receiver.input, FileAddress):
                    require_messages(receiver.input.path)
        if len(plan.receivers) == 1 and isinstance(port := plan.receivers[0].input, SerialAddress):
            asyncio.run(_refuse_unusable(port))
        self._method, self.broker, self._broker_listener = plan.engine.method, plan.broker, None
        with contextlib.ExitStack() as resources:
            advice = "; choose another with --http"
            self._http_listener = resources.enter_context(listen(plan.http, "the status page", advice))
            if plan.broker.built_in:
                advice = f"; if a broker is there, use it with --mqtt {plan.broker}"
                listener = resources.enter_context(
                    listen(plan.broker.nodes[0], "the built-in broker", advice)
                )
                self.broker = dataclasses.replace(plan.broker, nodes=(address_of(listener),))
                self._broker_listener = listener
            self.receivers: list[Receiver] = []
            for receiver in plan.receivers:
                self.receivers.append(Receiver(receiver, links[receiver.name], self.broker))
                resources.callback(self.receivers[-1].sinks.close)
            self._resources = resources.pop_all()
        self.url = f"http://{address_of(self._http_listener)}"
        for lender in self.receivers:
            for borrower in self.receivers:
                _connect(lender, borrower)

    def run(self) -> None:
        """Until SIGTERM, Ctrl-C, or the end of every input."""
        with self._resources:
            failures = asyncio.run(self._serve())
        if failures:
            raise failures[0]

    async def _serve(self) -> list[UserError]:
        ready, stop, failures = asyncio.Event(), asyncio.Event(), list[UserError]()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, _stop, stop)
        _log.info("status page and metrics at %s", self.url)
        for receiver in self.receivers:
            for outlet in receiver.sinks.outlets:
                _log.info("%s: serving %s", receiver.name, outlet.label)

        async def follow(receiver: Receiver) -> None:
            if failure := await receiver.run(ready, stop, drain_broker):
                failures.append(failure)
                if len(self.receivers) > 1:
                    _log.error("%s: %s", receiver.name, failure)

        async with self._broker() as drain_broker, asyncio.TaskGroup() as group:
            jobs = http.serve(self._http_listener, self._routes()), systemd.feed_watchdog()
            helpers = [group.create_task(job) for job in jobs]
            receivers = [group.create_task(follow(receiver)) for receiver in self.receivers]
            try:
                await unless(stop, self._prepare(ready))
            except UserError as error:
                failures.append(error)
                stop.set()
            await asyncio.wait(receivers)
            for task in helpers:
                task.cancel()
        return failures

    def _broker(self) -> contextlib.AbstractAsyncContextManager[Drain | None]:
        if self._broker_listener is None:
            return contextlib.nullcontext()
        from unslip.daemon.runtime.broker import built_in_broker

        _log.info("built-in broker at %s", self.broker)
        return built_in_broker(self._broker_listener, len(self.receivers))

    async def _prepare(self, ready: asyncio.Event) -> None:
        systemd.notify("STATUS=Compiling or loading the kernels")
        extending = asyncio.create_task(systemd.extend_start())
        try:
            await load_kernels(self._method)
            for receiver in self.receivers:
                for path in receiver.plan.nav:
                    receiver.add_ephemerides(await in_thread(functools.partial(list, read_ephemerides(path))))
        finally:
            extending.cancel()
        ready.set()
        systemd.notify("READY=1", f"STATUS=Running; see {self.url}")

    def _routes(self) -> dict[str, Callable[[str], http.Response]]:
        return {
            "/": lambda _: status_page.page(),
            "/status.json": lambda query: status_page.status_json(
                [(receiver.health(), receiver.history) for receiver in self.receivers], query
            ),
            "/metrics": Metrics(self.receivers).response,
            "/healthz": lambda _: http.text("ok"),
            "/readyz": lambda _: self._readiness(),
        }

    def _readiness(self) -> http.Response:
        problems = []
        for health in (receiver.health() for receiver in self.receivers):
            if health.link == "starting":
                problems.append(f"{health.receiver}: compiling or loading the kernels")
            elif health.link == "connecting":
                problems.append(f"{health.receiver}: no input: {health.link_error or 'connecting'}")
            elif health.link == "connected" and not health.broker_connected:
                problems.append(f"{health.receiver}: no broker: {health.broker_error or 'connecting'}")
        return (
            http.text("\n".join(problems), HTTPStatus.SERVICE_UNAVAILABLE) if problems else http.text("ready")
        )


async def _refuse_unusable(port: SerialAddress) -> None:
    """One that is only absent is waited for: a rover may boot before its receiver."""
    try:
        (await open_serial(port)).close()
    except LinkError as error:
        if error.failure != "absent":
            raise UserError(str(error)) from None
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})  # serialx closes in a task


def _stop(stop: asyncio.Event) -> None:
    systemd.notify("STOPPING=1")
    stop.set()


def _connect(lender: Receiver, borrower: Receiver) -> None:
    def lend_position(output: Output) -> None:
        if output.gga:
            borrower.link.offer_gga(output.gga)

    if lender.name in borrower.plan.ephemerides_from:
        lender.observers.append(lambda output: borrower.add_ephemerides(output.ephemerides))
    if lender.name == borrower.plan.position_from:
        lender.observers.append(lend_position)
