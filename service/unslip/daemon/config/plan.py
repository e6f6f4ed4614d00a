"""From a configuration to what will be run: URLs parsed, secrets read, and clashes refused."""

import dataclasses
import os
import re
import ssl
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, TypeVar
from urllib.parse import unquote

from unslip.daemon.config.addresses import Address, parse_address
from unslip.daemon.config.tables import BUILT_IN_BROKER, Config, LogTable, MqttTable, ReceiverTable, Topic
from unslip.engine.settings import EngineSettings
from unslip_drivers.errors import UserError, naming
from unslip_drivers.links.address import (
    FileAddress,
    InputAddress,
    NtripAddress,
    OutputAddress,
    SerialAddress,
    TcpAddress,
    parse_input,
    parse_output,
)
from unslip_drivers.links.inputs import link_to

LONGEST_SECRET_BYTES = 8192
_NAME = "[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"  # safe in a topic, a label and a file's name
_NAME_RULE = "1 to 64 letters, digits, '_', '-' or '.', starting with a letter or digit"
_Address = TypeVar("_Address", bound=InputAddress | OutputAddress)


@dataclass(frozen=True)
class OutputPlan:
    address: OutputAddress
    write_back: bool


@dataclass(frozen=True)
class LogPlan:
    folder: Path
    file_bytes: int
    total_bytes: int


@dataclass(frozen=True)
class ReceiverPlan:
    name: str
    input: InputAddress
    outputs: tuple[OutputPlan, ...] = ()
    week: int | None = None
    nav: tuple[Path, ...] = ()
    ephemerides_from: tuple[str, ...] = ()
    position_from: str | None = None
    log: LogPlan | None = None


@dataclass(frozen=True)
class BrokerPlan:
    address: Address
    built_in: bool
    prefix: str
    topics: frozenset[Topic]
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


@dataclass(frozen=True)
class Plan:
    receivers: tuple[ReceiverPlan, ...]
    engine: EngineSettings
    broker: BrokerPlan
    http: Address


def plan_from(config: Config, folder: Path = Path(), from_flags: Container[str] = ()) -> Plan:
    """Opens no port and writes nothing. Relative paths start at `folder`, unless a flag gave them."""
    names, receivers = [table.name for table in config.receiver], []
    for index, table in enumerate(config.receiver):
        with naming("" if from_flags else f"receiver[{index}]."):
            if table.name in names[:index]:
                raise UserError(f"name '{table.name}' is given to two receivers")
            receivers.append(_receiver(table, set(names) - {table.name}, folder, from_flags))
    _refuse_shared_paths(receivers)
    with naming("mqtt."):
        broker = broker_plan(config.mqtt, folder)
    with naming("http.listen: "):
        return Plan(tuple(receivers), config.engine, broker, parse_address(config.http.listen))


def _receiver(
    table: ReceiverTable, others: set[str], folder: Path, from_flags: Container[str]
) -> ReceiverPlan:
    if not re.fullmatch(_NAME, table.name):
        raise UserError(f"name must be {_NAME_RULE}")
    source = _rooted(parse_input(table.input), Path() if "input" in from_flags else folder)
    password = _secret("input_password", table.input_password_env, table.input_password_file, folder)
    if password is not None:
        if not isinstance(source, NtripAddress) or not source.user or source.password:
            raise UserError("input must be ntrip://USER@HOST/MOUNT, with no password, to be given one apart")
        source = dataclasses.replace(source, password=password)
    with naming("input: "):
        link_to(source)  # finds a missing log or certificate
    outputs = tuple(_output(url, Path() if "outputs" in from_flags else folder) for url in table.outputs)
    if any(output.write_back for output in outputs) and not isinstance(source, SerialAddress | TcpAddress):
        raise UserError("outputs: write_back needs a serial or tcp input")
    if table.position_from is not None and not isinstance(source, NtripAddress):
        raise UserError("position_from needs an ntrip input")
    lenders = [("ephemerides_from", name) for name in table.ephemerides_from]
    for setting, name in [*lenders, ("position_from", table.position_from)]:
        if name is not None and name not in others:
            raise UserError(f"{setting}: there is no other receiver named '{name}'")
    nav = tuple(_readable("nav", folder, name) for name in table.nav)
    log = _log(table.log, folder) if table.log else None
    return ReceiverPlan(
        table.name, source, outputs, table.week, nav, table.ephemerides_from, table.position_from, log
    )


def _output(url: str, folder: Path) -> OutputPlan:
    place, _, option = url.partition("?")
    address = _rooted(parse_output(place if "@" not in option else url), folder)
    if option not in ("", "write_back=true", "write_back=false"):
        raise UserError(f"output '{address}': its only option is write_back, true or false")
    if option and isinstance(address, FileAddress):
        raise UserError(f"output '{address}': write_back needs a tcp or pty output")
    return OutputPlan(address, option == "write_back=true")


def _log(table: LogTable, folder: Path) -> LogPlan:
    file_mb = min(100.0, table.total_mb / 10) if table.file_mb is None else table.file_mb
    if file_mb > table.total_mb / 2:
        raise UserError("log.file_mb must be at most half of log.total_mb")
    return LogPlan(_path(folder, table.folder), round(file_mb * 1e6), round(table.total_mb * 1e6))


def _refuse_shared_paths(receivers: list[ReceiverPlan]) -> None:
    sources = [receiver.input for receiver in receivers]
    taken = {_identity(path): "a nav file" for receiver in receivers for path in receiver.nav}
    taken |= {_identity(s.path): "an input" for s in sources if isinstance(s, FileAddress | SerialAddress)}
    for output in (output.address for receiver in receivers for output in receiver.outputs):
        if isinstance(output, TcpAddress):
            continue
        if (identity := _identity(output.path)) in taken:
            raise UserError(f"the output {output} is the same file as {taken[identity]}")
        taken[identity] = "another output"


def _identity(path: Path) -> object:
    """The same for every name of a regular file. A link to a device may be stale, and so is not followed."""
    if os.path.isfile(path):  # noqa: PTH113 (never raises)
        status = path.stat()
        return status.st_dev, status.st_ino
    return os.path.realpath(path.parent), path.name


def broker_plan(table: MqttTable, folder: Path) -> BrokerPlan:
    if not re.fullmatch(f"{_NAME}(/{_NAME}){{0,7}}", table.prefix):
        raise UserError(f"prefix must be up to 8 levels, each of {_NAME_RULE}")
    topics = frozenset(table.topics)
    tls_settings = ("ca_file", "cert_file", "key_file")
    if table.url is None:
        _refuse(table, ("username", "password_env", "password_file", *tls_settings), "needs mqtt.url")
        with naming("listen: "):
            return BrokerPlan(parse_address(table.listen or BUILT_IN_BROKER), True, table.prefix, topics)
    _refuse(table, ("listen",), "is for the built-in broker, and cannot go with mqtt.url")
    url = re.fullmatch(r"(?is)mqtt(s?)://(?:([^:]*)(?::(.*))?@)?([^@:/][^@/]*?)(:\d*)?/?", table.url)
    try:
        address = parse_address(f"{url[4]}{url[5] or (':8883' if url[1] else ':1883')}") if url else None
    except UserError:
        address = None
    if url is None or address is None or not address.port:
        raise UserError("url must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT], with a port from 1 to 65535")
    if not url[1]:
        _refuse(table, tls_settings, "needs an mqtts:// url")
    if url[2]:
        _refuse(table, ("username",), "is in mqtt.url already")
    if url[3]:
        _refuse(table, ("password_env", "password_file"), "cannot go with a password in mqtt.url")
    username = table.username or unquote(url[2] or "") or None
    password = _secret("password", table.password_env, table.password_file, folder) or unquote(url[3] or "")
    if password and not username:
        raise UserError("username is missing: a password needs one")
    tls = _tls(table, folder) if url[1] else None
    return BrokerPlan(address, False, table.prefix, topics, username, password or None, tls)


def _refuse(table: MqttTable, settings: tuple[str, ...], reason: str) -> None:
    for setting in settings:
        if getattr(table, setting) is not None:
            raise UserError(f"{setting} {reason}")


def _tls(table: MqttTable, folder: Path) -> ssl.SSLContext:
    def refuse_encrypted_key() -> NoReturn:
        raise UserError("key_file is encrypted; decrypt it, and protect it by its permissions")

    authority = table.ca_file and _readable("ca_file", folder, table.ca_file)
    try:
        context = ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise UserError(f"ca_file: {authority} holds no PEM certificate") from None
    if table.cert_file is None:
        _refuse(table, ("key_file",), "needs mqtt.cert_file")
        return context
    certificate = _readable("cert_file", folder, table.cert_file)
    key = table.key_file and _readable("key_file", folder, table.key_file)
    try:
        context.load_cert_chain(certificate, key, refuse_encrypted_key)
    except ssl.SSLError:
        raise UserError("cert_file and mqtt.key_file must be a PEM certificate and its own key") from None
    return context


def _secret(setting: str, variable: str | None, file_name: str | None, folder: Path) -> str | None:
    """No error repeats the setting's value: it may be the password itself, put there by mistake."""
    if variable and file_name:
        raise UserError(f"{setting}_env and {setting}_file cannot both be given")
    if variable:
        source, data = f"{setting}_env names a variable that", os.fsencode(os.environ.get(variable, ""))
    elif file_name:
        source = f"{setting}_file names a file that"
        try:
            with _path(folder, file_name).open("rb") as file:
                data = file.read(LONGEST_SECRET_BYTES + 1)
        except OSError as error:
            raise UserError(f"{source} cannot be read: {error.strerror}") from None
    else:
        return None
    secret = data.decode("utf-8-sig", "replace").rstrip("\r\n")
    if not secret:
        raise UserError(f"{source} is empty{' or not set' if variable else ''}")
    if len(data) > LONGEST_SECRET_BYTES or re.search("[\0\r\n\ufffd]", secret):
        raise UserError(f"{source} must hold one line of UTF-8, of at most {LONGEST_SECRET_BYTES} bytes")
    return secret


def _readable(setting: str, folder: Path, name: str) -> Path:
    path = _path(folder, name)
    try:
        path.open("rb").close()
    except OSError as error:
        raise UserError(f"{setting}: cannot read {path}: {error.strerror}") from None
    return path


def _rooted(address: _Address, folder: Path) -> _Address:
    changes = {
        name: _path(folder, path) for name in ("path", "ca_file") if (path := getattr(address, name, None))
    }
    return dataclasses.replace(address, **changes)  # type: ignore[arg-type]


def _path(folder: Path, name: str | Path) -> Path:
    return folder / os.path.expanduser(name)  # noqa: PTH111 (never raises)
