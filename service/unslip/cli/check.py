"""`unslip check`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from unslip.cli import one_line
from unslip.cli.paths import INPUT_FILE
from unslip.daemon.config.tables import config_from, read_tables
from unslip.engine.settings import METHODS, EngineSettings, MethodName
from unslip_drivers.errors import UserError
from unslip_drivers.links.address import FileAddress

if TYPE_CHECKING:
    from unslip.daemon.config.receivers import ReceiverPlan


@click.command()
@click.argument("config", required=False, type=INPUT_FILE)
@click.option(
    "--compile", "compiles", is_flag=True, help="Compile and cache the kernels ahead of the first run."
)
def check(config: Path | None, compiles: bool) -> None:
    """Check a configuration, without opening any port.

    With --compile, CONFIG may be left out: then every method is compiled.
    """
    if config is None and not compiles:
        raise click.UsageError("give a configuration file, or --compile")
    methods = METHODS if config is None else (_describe(config),)
    if compiles:
        _compile(methods)


def _describe(config: Path) -> MethodName:
    from unslip.daemon.config.plan import plan_from

    plan = plan_from(config_from(read_tables(config)), config.parent)
    lines = [f"{config} is valid"]
    for receiver in plan.receivers:
        _refuse_useless_files(receiver)
        lines.append(f"{receiver.name}: reads {receiver.input}")
        for output in receiver.outputs:
            lines.append(f"{receiver.name}: writes {output.address}{', and back' * output.write_back}")
        if receiver.solution_from:
            lines.append(f"{receiver.name}: reads its solution from {receiver.solution_from}")
        if receiver.log:
            lines.append(
                f"{receiver.name}: logs up to {receiver.log.total_bytes / 1e6:g} MB in {receiver.log.folder}"
            )
    broker = plan.broker
    lines += [
        f"engine: mode {plan.engine.mode}, method {plan.engine.method}",
        f"mqtt: {', '.join([*sorted(broker.topics), 'status'])} to {broker}{' (built in)' * broker.built_in}",
        f"http: {plan.http}",
    ]
    click.echo("\n".join(map(one_line, lines)))
    return plan.engine.method


def _refuse_useless_files(receiver: "ReceiverPlan") -> None:
    """As `run` would. Only files need the decoders, which take a second to load."""
    logs = [receiver.input.path] if isinstance(receiver.input, FileAddress) else []
    if logs or receiver.nav:
        from unslip.pipeline.input_files import read_ephemerides, require_messages

        for path in logs:
            require_messages(path)
        for path in receiver.nav:
            next(read_ephemerides(path))


def _compile(methods: tuple[MethodName, ...]) -> None:
    from unslip.pipeline.warm_up import warm_up
    from unslip_drivers.compiled import cache_folder

    if (folder := cache_folder()) is None:
        raise UserError("there is nowhere to keep the kernels: set UNSLIP_CACHE_DIR to a writable folder")
    click.echo(one_line(f"compiling the kernels that are not yet in {folder}"))
    for method in methods:
        warm_up(EngineSettings(method=method))
    click.echo("the kernels are ready")
