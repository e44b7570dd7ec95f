"""Every released name, argument, attribute, command and flag is still there, and means what it meant."""

import pytest

from . import interface, pinning


def entries(file):
    return [
        pytest.param(release, name, recorded, id=f"{release.name}/{name}")
        for release in pinning.RELEASES
        for name, recorded in pinning.read(release / file).items()
    ]


@pytest.mark.parametrize(("release", "path", "recorded"), entries("names.json"))
def test_name_takes_its_released_arguments(release, path, recorded):
    module, _, name = path.partition(":")
    assert interface.broken_uses(recorded, interface.find(path)) == []
    if module in interface.PUBLIC:
        assert name in interface.find(f"{module}:__all__")


@pytest.mark.parametrize(("release", "name", "recorded"), entries("attributes.json"))
def test_object_has_its_released_attributes(release, name, recorded):
    problems = []
    with pinning.quietly():
        instance = pinning.program(release, "cases").OBJECTS[name]()
        for attribute, description in recorded.items():
            if description is None:  # reading it raised a ValueError on this instance
                lines = [] if attribute in dir(instance) else ["is lost"]
            elif hasattr(instance, attribute):
                lines = interface.broken_uses(description, getattr(instance, attribute))
            else:
                lines = ["is lost"]
            problems += [f"{attribute}: {line}" for line in lines]
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize(("release", "command", "recorded"), entries("commands.json"))
def test_command_has_its_released_flags(release, command, recorded):
    assert pinning.differences(recorded, interface.help_of(*command.split()), tolerance=0) == []
