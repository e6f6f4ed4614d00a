"""The `[mqtt]` table, resolved."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote

from unslip.daemon.config.addresses import Address, parse_address
from unslip.daemon.config.tables import BUILT_IN_BROKER, MqttTable, Topic
from unslip.daemon.config.values import NAME, NAME_RULE, read_secret, readable
from unslip_drivers.errors import UserError, naming


@dataclass(frozen=True)
class BrokerPlan:
    nodes: tuple[Address, ...]  # of one cluster; none if MQTT is off
    built_in: bool
    prefix: str
    topics: frozenset[Topic]
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def url_of(self, node: Address) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{node}"

    def __str__(self) -> str:
        return ", ".join(map(self.url_of, self.nodes))


def broker_plan(table: MqttTable, folder: Path) -> BrokerPlan:
    if not re.fullmatch(f"{NAME}(/{NAME}){{0,7}}", table.prefix):
        raise UserError(f"prefix must be up to 8 levels, each of {NAME_RULE}")
    topics = frozenset(table.topics)
    tls_settings = ("ca_file", "cert_file", "key_file")
    if table.url is None:
        _refuse(table, ("username", "password_env", "password_file", *tls_settings), "needs mqtt.url")
        with naming("listen: "):
            return BrokerPlan((parse_address(table.listen or BUILT_IN_BROKER),), True, table.prefix, topics)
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
    password = read_secret("password", table.password_env, table.password_file, folder) or unquote(
        url[3] or ""
    )
    if password and not username:
        raise UserError("username is missing: a password needs one")
    tls = _tls(table, folder) if url[1] else None
    return BrokerPlan((address,), False, table.prefix, topics, username, password or None, tls)


def _refuse(table: MqttTable, settings: tuple[str, ...], reason: str) -> None:
    for setting in settings:
        if getattr(table, setting) is not None:
            raise UserError(f"{setting} {reason}")


def _tls(table: MqttTable, folder: Path) -> ssl.SSLContext:
    def refuse_encrypted_key() -> NoReturn:
        raise UserError("key_file is encrypted; decrypt it, and protect it by its permissions")

    authority = table.ca_file and readable("ca_file", folder, table.ca_file)
    try:
        context = ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise UserError(f"ca_file: {authority} holds no PEM certificate") from None
    if table.cert_file is None:
        _refuse(table, ("key_file",), "needs mqtt.cert_file")
        return context
    certificate = readable("cert_file", folder, table.cert_file)
    key = table.key_file and readable("key_file", folder, table.key_file)
    try:
        context.load_cert_chain(certificate, key, refuse_encrypted_key)
    except ssl.SSLError:
        raise UserError("cert_file and mqtt.key_file must be a PEM certificate and its own key") from None
    return context
