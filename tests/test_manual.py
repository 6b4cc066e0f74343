"""Whatever the manual shows in a fenced block works.

YAML is validated and `streamproc` command lines are parsed, even within a sentence. Each page is then followed as a
reader would, in a folder with the recordings: commands and Python are run, and a YAML block is saved under the name
in its first line's comment, or else under the next missing name that a command asks for.
"""

import glob
import json
import re
import shlex
import shutil
from pathlib import Path
from textwrap import dedent

import pytest
import typer

from docs.make_reference import SCHEMA
from streamproc.cli.main import app
from streamproc.config.model import Config
from streamproc.config.network import read_config
from streamproc.config.schema import schema_text
from streamproc.io.yaml_file import YamlFile
from streamproc.stages import BUILT_IN, stage_class
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_SERVER = {"daemon", "serve", "view", "--scheduler"}
"""tests/runners and tests/report run these."""


def blocks(page):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, dedent(text)) for language, text in found]


def command_lines(text):
    """The arguments of each `streamproc` command, up to a pipe or a redirection."""
    lines = re.findall(
        r"(?:^|&& )(?:\$ )?(?:\S*bin/|python -m )?streamproc +([^|>&\n]*)", text.replace("\\\n", ""), re.M
    )
    return [shlex.split(line, comments=True) for line in lines]


def shell_commands(language, text):
    return command_lines(text) if language in ("", "sh", "bash", "console") else []


@pytest.fixture(scope="module")
def schema():
    validator = pytest.importorskip("jsonschema").Draft202012Validator
    validator.check_schema(contents := json.loads(schema_text(BUILT_IN)))
    return validator(contents)


def test_the_schema_is_current():
    assert SCHEMA.read_text() == schema_text(BUILT_IN), "run: make reference"


def test_every_configuration_in_the_manual_and_examples_is_valid(schema, tmp_path):
    paths = [ROOT / "config.yaml", *(ROOT / "examples").glob("*.yaml")]
    for page in PAGES:
        for number, text in enumerate(text for language, text in blocks(page) if language in ("yaml", "yml")):
            paths.append(tmp_path / f"{page.stem}-block-{number + 1}.yaml")
            paths[-1].write_text(text)
    assert len(paths) > 10
    for path in paths:
        shown = YamlFile(path).data
        config = {"chain": shown} if isinstance(shown, list) else {"chain": [shown]} if "type" in shown else shown
        assert [error.message for error in schema.iter_errors(config)] == [], path.name
        schema.validate(config | read_config(config).resolved() if "sites" in config else Config(config).resolved())


def test_the_schema_takes_every_stages_examples_and_short_forms(schema):
    schema.validate({"chain": [{"type": name, **each} for name in BUILT_IN for each in stage_class(name).examples]})
    short = {"array": {"channels": "*Z"}, "output": {"plot": True}, "daemon": {"http": 9310}}
    Config(short)
    schema.validate(short)


@pytest.mark.parametrize(
    "config",
    [
        {"chains": []},
        {"chain": [{"type": "beem"}]},
        {"chain": [{"type": "fk"}]},
        {"chain": [{"type": "bandpass", "band": [1, 2], "corner": 4}]},
        {"chain": [{"type": "bandpass", "band": [1]}]},
        {"source": {"type": "synthetic", "duration": -1}},
    ],
)
def test_the_schema_refuses_mistakes(schema, config):
    assert not schema.is_valid(config)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_their_flags_exist(page):
    fenced = [line for block in blocks(page) for line in shell_commands(*block)]
    inline = [line for text in re.findall(r"`(streamproc [^`\n]+)`", page.read_text()) for line in command_lines(text)]
    for words in fenced + inline:
        found, rest = typer.main.get_command(app), list(words)
        while rest and hasattr(found, "commands") and rest[0][0].islower():
            assert rest[0] in found.commands, words
            found = found.commands[rest.pop(0)]
        flags = {"--help", *(flag for parameter in found.params for flag in parameter.opts)}
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", " ".join(rest))) <= flags, words


def has_steps(page):
    commands = [words for block in blocks(page) for words in shell_commands(*block)]
    return any(map(NEEDS_A_SERVER.isdisjoint, commands)) or any(language == "python" for language, _ in blocks(page))


@pytest.mark.parametrize("page", list(filter(has_steps, PAGES)), ids=lambda page: page.name)
def test_a_reader_can_follow_the_page(page, data, tmp_path, monkeypatch):
    for name in ("checkout", "shared"):
        (tmp_path / name).mkdir()
    (tmp_path / "shared/data").symlink_to(data)
    monkeypatch.chdir(tmp_path / "checkout")
    for name in ("yka", "grf", "brp", "forge", "fibre"):
        Path(name).symlink_to(data / name)
    # The names by which the manual speaks of a user's own files.
    Path("data").symlink_to(data / "yka")
    Path("stations.xml").symlink_to(data / "yka/stations.xml")
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("out"))
    unnamed, names, done = None, {}, 0
    for language, text in blocks(page):
        if language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", text)):
            Path(named[1]).write_text(text)
        elif language == "yaml":
            unnamed = text
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
            done += 1
        for words in shell_commands(language, text):
            if NEEDS_A_SERVER.isdisjoint(words):
                for name in (word for word in words if word.endswith(".yaml") and words[0] != "init"):
                    if unnamed and not Path(name).exists():
                        Path(name).write_text(unnamed)
                result = command(*(path for word in words for path in sorted(glob.glob(word)) or [word]))  # noqa: PTH207
                assert result.code == 0, f"streamproc {shlex.join(words)}\n{result.err}"
                done += 1
    assert done
