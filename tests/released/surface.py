"""What a program can rely on, as lines of text. A release may add lines, and never takes one away."""

import inspect

import click
from prometheus_client.parser import text_string_to_metric_families

import unslip
from unslip import cli


def command_line():
    for name in cli.COMMANDS:
        for parameter in cli.unslip.get_command(None, name).params:
            is_option = isinstance(parameter, click.Option)
            for spelling in parameter.opts if is_option else [parameter.human_readable_name]:
                yield f"{name} {spelling}{' VALUE' * (is_option and not parameter.is_flag)}"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"{name} {spelling} {choice}"


def python_names():
    for name in unslip.__all__:
        yield name
        member = getattr(unslip, name)
        if isinstance(member, tuple):
            yield from (f"{name}[{index}] = {member[index]}" for index in _samples(member))
        elif name != "UserError":
            yield from _parameters(name, member)
            for attribute, value in vars(member).items() if inspect.isclass(member) else ():
                if not attribute.startswith("_"):
                    yield f"{name}.{attribute}"
                    if inspect.isfunction(value):
                        yield from _parameters(f"{name}.{attribute}", value)
    result = unslip.Repairer().process(unslip.Epoch(0, None, unslip.blank_observations(1)))
    for name, rows in (("observations", result.received.observations), ("decisions", result.decisions)):
        yield from (f"{name}[{field}]" for field in rows.dtype.names)


def metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            yield f"{sample.name} is a {family.type}"
            for label, value in sample.labels.items():
                varies = label in ("version", "output", "le", "detector")
                yield f"{sample.name} has {label}" if varies else f"{sample.name} has {label}={value}"


def _samples(names):
    """Programs may have stored the integers behind these names."""
    return range(len(names)) if len(names) < 20 else range(0, min(len(names), 400), 13)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"argument {place}"
        yield f"{name}({where} {parameter.name})"
        if parameter.default is not parameter.empty:
            yield f"{name}(without {parameter.name})"
