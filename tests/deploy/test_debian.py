"""What can be checked of the Debian package and `cmvsd setup` without building or booting."""

import importlib.metadata
import os
import re
import runpy
import subprocess
import tomllib
from pathlib import Path

import click
import pytest
from packaging.requirements import Requirement

from cmvsd import __version__
from cmvsd.cli.main import cmvsd
from cmvsd.cli.setup import network, setup
from cmvsd.errors import UsageError

REPO = Path(__file__).parents[2]
CARRIED = re.findall(r"(?m)^\w.*", (REPO / "debian/carried").read_text())


def debian_name(library):
    return "python3-" + {"attrs": "attr"}.get(library, library).replace("_", "-")


@pytest.mark.parametrize("field", ["Depends", "Build-Depends"])
def test_every_library_is_carried_or_comes_from_debian(field):
    needs = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]["dependencies"]
    needs += [each for name in CARRIED for each in importlib.metadata.requires(name) or ()]
    bookworm = {"python_version": "3.11", "extra": ""}
    needed = {
        r.name for r in map(Requirement, needs) if not r.marker or r.marker.evaluate(bookworm)
    }
    listed = re.search(rf"(?m)^{field}:.*(\n .*)*", (REPO / "debian/control").read_text())[0]
    assert set(map(debian_name, needed - set(CARRIED))) <= set(re.findall(r"[-\w]+", listed))


@pytest.mark.parametrize("library", CARRIED)
def test_a_carried_library_is_locked_and_credited(library):
    assert re.search(f"(?m)^{library}==", (REPO / "requirements.lock").read_text())
    assert f"wheels/{library.replace('-', '_')}-*" in (REPO / "debian/copyright").read_text()


def test_the_package_has_every_file_that_its_scripts_use():
    shipped = set((REPO / "debian/cmvsd.install").read_text().split())
    scripts = "".join((REPO / each).read_text() for each in shipped if each.endswith(".sh"))
    used = set(re.findall(r"\$source_dir/([\w/.]+)", scripts))
    assert "deploy/service.sh" in used
    assert used <= shipped


def test_the_package_is_built_with_the_changelog_and_that_begins_with_this_version():
    documents = (REPO / "debian/cmvsd.docs").read_text().split()
    copied = re.search(r"(?m)^tar -c .*", (REPO / "scripts/build-deb.sh").read_text())[0]
    assert "CHANGELOG.md" in documents
    assert set(documents) <= set(copied.split())
    assert re.search(r"(?m)^## (\S+)", (REPO / "CHANGELOG.md").read_text())[1] == __version__


def test_the_manual_page_has_every_command_and_option():
    page = runpy.run_path(str(REPO / "debian/manual.py"))["page"]()
    sections = re.split(r"(?m)^\.SS ", page.replace("\\&", "").replace("\\-", "-"))
    sections = {section.partition("\n")[0]: section for section in sections}
    context = click.Context(cmvsd)
    for name in cmvsd.list_commands(context):
        for parameter in cmvsd.get_command(context, name).params:
            if isinstance(parameter, click.Option) and not parameter.hidden:
                assert parameter.opts[-1] in sections[f"cmvsd {name}"]
    assert "cmvsd config reload" in sections
    assert "\b" not in page


def test_setup_has_the_installers_options():
    said = subprocess.check_output([REPO / "deploy/install.sh", "--help"], text=True)
    flags = {parameter.opts[-1] for parameter in setup.params} - {"--config", "--new-key"}
    assert flags == set(re.findall(r"(?m)^  (--[-a-z]+)", said))


@pytest.fixture
def handed_over(monkeypatch):
    """Gives the script and its words for a command's words, and leaves this machine alone."""

    def leave(script, words, environment):
        raise SystemExit(words)

    def run(command, *words):
        with pytest.raises(SystemExit) as left:
            command.main(words, standalone_mode=False)
        return left.value.code

    monkeypatch.setattr(os, "execve", leave)
    return run


def test_the_script_reads_what_setup_was_given(handed_over):
    words = ["--name", "a=b $(c)", "--alone", "--display", "NONE", "--monthly-cap-mb", "0"]
    script, *passed = handed_over(setup, *words)
    assert script == str(REPO / "deploy/setup.sh")
    read = '. deploy/choices.sh; read_options "$@"; echo "$name,$group,$display,$monthly_cap_mb"'
    said = subprocess.check_output(["bash", "-euc", read, "-", *passed], cwd=REPO, text=True)
    assert said == "a=b $(c),alone,none,0\n"


@pytest.mark.parametrize(
    ("typed", "taken"),
    [("\n\n\n", ",,"), ("20 GB\n20000\nunlimited\n32\n17\n", "20000,unlimited,17")],
)
def test_setup_asks_about_the_plan_until_each_answer_will_do(typed, taken):
    ask = '. deploy/choices.sh; ask_for_plan; echo "$plan_mb,$monthly_cap_mb,$billing_day"'
    said = subprocess.check_output(["bash", "-euc", ask], cwd=REPO, text=True, input=typed)
    assert said.splitlines()[-1] == taken


def test_network_puts_print_where_its_script_wants_it(handed_over):
    words = handed_over(network, "modem", "internet", "gsm.pin", "1234", "--print")
    assert words[1:] == ["--print", "modem", "internet", "gsm.pin", "1234"]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [(["--alone", "--new-group"], "Give only one"), (["-c", "mine.toml"], "Leave out -c")],
)
def test_setup_refuses_what_it_would_have_to_ignore(handed_over, words, remedy):
    with pytest.raises(UsageError, match=remedy):
        handed_over(setup, *words)
