"""What `--help` opens with, and that it leaves nothing out."""

import re

import pytest
import typer

from labor_cli.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def panels(labor, command):
    """By title: the text of each option, by its flag."""
    found = {}
    for title, body in re.findall(r"╭─ (.+?) ─.*?\n(.*?)╰", labor(command, "--help").out, re.S):
        rows = (row.replace("│", " ").split() for row in re.split(r"^│ (?=--)", body, flags=re.M)[1:])
        found[title] = {flag: " ".join(words) for flag, *words in rows}
    return {title: options for title, options in found.items() if options}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_few_options_come_first_and_each_has_its_default(command, labor):
    first = next(iter(panels(labor, command).values()))
    switches = {"--help", *(each.opts[0] for each in COMMANDS[command].params if getattr(each, "is_flag", 0))}
    assert len(first.keys() - {"--help"}) <= 7
    assert [
        flag for flag, text in first.items() if text.count("Default: ") != 1 and flag not in switches
    ] == []
    assert next(iter(first)) == "--dataset" or command in (
        "report",
        "compare",
        "inspect",
        "download",
        "datasets",
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_every_spelling_is_shown_whole(command, labor):
    shown = set(re.findall(r"--[\w-]+", labor(command, "--help").out))
    spellings = {flag for each in COMMANDS[command].params for flag in each.opts if flag.startswith("--")}
    assert spellings <= shown


@pytest.mark.parametrize("words", ["stats --batches 2", "variance --draws 2", "budget --vertices 300"])
def test_the_default_samplers_are_those_that_run(words, labor, toy_path):
    ran = labor(words, "--json --fanout 2 --dataset", toy_path).by_sampler
    assert panels(labor, words.split()[0])["Options"]["--sampler"].endswith(f"Default: {', '.join(ran)}.")
