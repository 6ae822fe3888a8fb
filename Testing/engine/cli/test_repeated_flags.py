import argparse

import pytest

from density_matching import InputError
from density_matching._cli import register
from density_matching._cli.main import build_parser, main
from density_matching._cli.repeats import CHAINS

PARSER = build_parser()
COMMANDS = PARSER._subparsers._group_actions[0].choices


def two_values(action):
    if action.choices:
        return [[choice] for choice in list(action.choices)[:2]]
    words = ("dice=1", "dice=0") if action.dest == "tolerance" else ("17", "23")
    return [[word] * (action.nargs if isinstance(action.nargs, int) else 1) for word in words]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_flag_loses_a_value_in_silence(command, monkeypatch):
    parser = COMMANDS[command]
    for each in (*parser._actions, *parser._mutually_exclusive_groups):
        monkeypatch.setattr(each, "required", False)
    for action in parser._actions:
        if isinstance(action, argparse.BooleanOptionalAction):
            words, values = action.option_strings, []
        elif action.option_strings and action.nargs != 0:
            values = two_values(action)
            words = [action.option_strings[0], *values[0], action.option_strings[-1], *values[1]]
        else:
            continue
        try:
            parsed = parser.parse_args(words)
            kept, said = repr(getattr(parsed, action.dest)), "".join(getattr(parsed, "overridden", []))
        except InputError as error:
            kept, said = "", str(error)
        assert "is given twice" in said or (values and all(value[0] in kept for value in values)), action.dest


def test_a_later_setting_or_file_wins_with_a_warning(capsys, monkeypatch):
    start = ["register", "a", "b", "-o", "out"]
    used = []
    monkeypatch.setattr(register, "run", lambda arguments: used.append(arguments.threads))
    assert (main([*start, "--threads", "2", "--threads=4", "-o", "out"]), used) == (0, [4])
    assert capsys.readouterr().err == "Warning: --threads is given twice; 4 replaces 2.\n"
    monkeypatch.setattr(register, "run", lambda arguments: used.append(arguments.fixed_mask))
    assert (main([*start, "--fixed-mask", "left", "--fixed-mask", "right"]), used) == (0, [4, "right"])
    assert capsys.readouterr().err == "Warning: --fixed-mask is given twice; right replaces left.\n"


@pytest.mark.parametrize("name", CHAINS)
def test_transforms_make_a_chain(name):
    start = ["register", "a", "b", "-o", "out"] if name == "initial_transform" else ["qa"]
    flag = "--" + name.replace("_", "-")
    assert getattr(PARSER.parse_args([*start, flag, "a"]), name) == "a"
    assert getattr(PARSER.parse_args([*start, flag, "a", flag, "b", flag, "c"]), name) == ["a", "b", "c"]
