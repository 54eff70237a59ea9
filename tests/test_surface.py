"""What is public stays as surface.txt lists it. After adding to it, run `python -m tests.test_surface`.

A line that changes or goes breaks somebody's code: add a new name, option or key instead.
"""

import dataclasses
import doctest
import inspect
import typing
from pathlib import Path

import click
import pytest

import wavecrest
from pipelines.settings import Settings
from wavecrest.cli import cli

LIST = Path(__file__).with_name("surface.txt")
OURS = ("wavecrest", "pipelines", "transforms", "state")


def callables():
    """Each public function, class and method, by its public name."""
    for name in wavecrest.__all__:
        thing = getattr(wavecrest, name)
        if not inspect.isclass(thing):
            yield name, thing
            continue
        for member, value in vars(thing).items():
            function = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
            generated = member == "__init__" and dataclasses.is_dataclass(thing)
            ours = inspect.isfunction(function) and function.__module__.startswith(OURS)
            if ours and not generated and (member == "__init__" or not member.startswith("_")):
                yield f"{name}.{member}" + " (property)" * isinstance(value, property), function


def python_lines():
    for name in wavecrest.__all__:
        thing = getattr(wavecrest, name)
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        yield from (name, *(f"{name}.{field.name}" for field in fields if not field.name.startswith("_")))
    for name, function in callables():
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
        yield f"{name}{inspect.Signature(parameters)}"


def command_lines():
    context = click.Context(cli)
    for name in cli.list_commands(context):
        for parameter in cli.get_command(context, name).params:
            choices = "|".join(getattr(parameter.type, "choices", ()))
            takes = (
                "" if getattr(parameter, "is_flag", False) else f" {choices or parameter.type.name.upper()}"
            )
            is_option = isinstance(parameter, click.Option)
            words = (
                "/".join(parameter.opts) + takes if is_option else "ARGUMENT" + "..." * (parameter.nargs < 0)
            )
            yield f"wavecrest {name} {words}" + " (required)" * parameter.required


def setting_lines(hint=Settings, prefix="setting "):
    for key, field in getattr(hint, "model_fields", {}).items():
        yield (name := prefix + (field.alias or key))
        yield from setting_lines(field.annotation, f"{name}.")
    for argument in typing.get_args(hint):
        yield from setting_lines(argument, prefix)


def surface():
    return sorted({*python_lines(), *command_lines(), *setting_lines()})


def test_the_surface_is_what_its_list_says():
    listed, found = set(LIST.read_text().splitlines()), set(surface())
    assert sorted(listed - found) == [], "these were public, and have changed or gone"
    assert sorted(found - listed) == [], (
        "these are new: run `python -m tests.test_surface` to make them public"
    )


def test_every_public_name_is_typed_and_in_the_manual():
    manual = (LIST.parents[1] / "docs" / "library.md").read_text(encoding="utf-8")
    assert [name for name in wavecrest.__all__ if f"`{name}" not in manual] == []
    for name, function in callables():
        untyped = {*inspect.signature(function).parameters, "return"} - {*function.__annotations__}
        assert untyped <= {"self", "cls"}, name


def test_other_names_are_not_offered():
    assert dir(wavecrest) == sorted(wavecrest.__all__)
    with pytest.raises(AttributeError, match="no attribute 'SensorModel'"):
        _ = wavecrest.SensorModel


def test_the_monitors_docstring_is_true():
    assert tuple(doctest.testmod(inspect.getmodule(wavecrest.Monitor))) == (0, 3)


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in surface()))
