"""What programs can rely on, as one line for each fact. An addition that breaks no caller only adds lines."""

import argparse
import contextlib
import dis
import inspect
import json

import density_matching as dm
from density_matching._cli.main import build_parser
from density_matching._values.presets import PRESETS
from density_matching._values.settings import PARAMETERS

from .study import ADDED_INTERFACE, INTERFACE


def stored(part):
    first, added = (json.loads(path.read_bytes())[part] for path in (INTERFACE, ADDED_INTERFACE))
    if isinstance(first, list):
        return first + added
    return {method: first.get(method, {}) | added.get(method, {}) for method in first | added}


def engine_facts():
    for name in dm.__all__:
        yield f"dm.{name}"
        value = getattr(dm, name)
        if inspect.isclass(value):
            yield from _class_facts(name, value)
        elif callable(value):
            yield from _call_facts(name, value)
    yield from _call_facts("Progress", dm.Progress)
    yield from (f"preset {name}" for name in PRESETS)
    for name, parameter in PARAMETERS.items():
        yield f"setting {name} is {parameter.kind.__name__}"


def command_facts():
    parser = build_parser()
    yield from _parser_facts("density-matching", parser)
    for name, command in parser._subparsers._group_actions[0].choices.items():
        yield from _parser_facts(name, command)


def slicer_facts():
    """The logic class, and the classes of what it returns. Those may move; scripts do not import them."""
    from DensityMatching import DensityMatchingLogic
    from DensityMatchingLib.cycle.example import ExampleCycle
    from DensityMatchingLib.cycle_nodes import BreathingCycle
    from DensityMatchingLib.job import Job
    from DensityMatchingLib.planning.carried import Carried
    from DensityMatchingLib.registration.example import Example
    from DensityMatchingLib.registration.job import Registration
    from DensityMatchingLib.review.job import Review

    for kind in (DensityMatchingLogic, Registration, Review, Example, ExampleCycle, BreathingCycle, Carried):
        yield from _class_facts(kind.__name__, kind)
    yield from _class_facts("Job", Job, only=("finished", "cancel", "wait"))
    with contextlib.suppress(ImportError):  # 0.1.0 has none
        from DensityMatchingLib.review.commissioning import Commissioned

        yield from _class_facts("Commissioned", Commissioned)


def _class_facts(name, kind, only=None):
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
        return
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    if inspect.isfunction(kind.__init__):
        members |= {step.argval for step in dis.get_instructions(kind.__init__) if step.opname == "STORE_ATTR"}
    for member in only or members:
        if member.startswith("_") or member not in members:
            continue
        if callable(value := getattr(kind, member, None)):
            yield from _call_facts(f"{name}.{member}", value)
        else:
            yield f"{name}.{member} is an attribute"


def _call_facts(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    yield f"{name}() requires {[each.name for each in named if each.default is each.empty]}"
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        yield f"{name}() takes further keywords"
    for place, each in enumerate(named, 1):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}() takes {each.name} in place {place}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name}() takes the keyword {each.name}"
        if each.default is not each.empty and not inspect.isfunction(each.default):  # whose text is an address
            yield f"{name}() has {each.name}={each.default!r}"


def _parser_facts(name, parser):
    actions = parser._actions
    positionals = [action for action in actions if not action.option_strings]

    def called(action):
        return max(action.option_strings, key=len, default=None) or f"argument {positionals.index(action) + 1}"

    yield f"{name} requires {sorted(called(action) for action in actions if action.required)}"
    for action in actions:
        for flag in action.option_strings or [called(action)]:
            yield f"{name} {flag} takes {1 if action.nargs is None else action.nargs}"
            yield from (f"{name} {flag} offers {choice}" for choice in action.choices or ())
            if isinstance(action, argparse._AppendAction | argparse._ExtendAction):
                yield f"{name} {flag} may be repeated"
            if action.default not in (None, argparse.SUPPRESS):
                yield f"{name} {flag} is {action.default} by default"
