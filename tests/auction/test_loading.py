"""A valuation of the user's own."""

import json
import sys

import pytest
from click.testing import CliRunner

from cmvsd.auction.loading import ValuationError, load_valuation
from cmvsd.cli.simulate import command
from cmvsd.config.loading import with_values
from cmvsd.config.schema import Config
from cmvsd.errors import UsageError
from cmvsd.node.contract import actions
from tests.auction import example
from tests.node.simulated import Group, film


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = example.save_example(tmp_path / "study")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.chdir(folder)
    yield folder
    load_valuation.cache_clear()
    for module in ("cushion", "odd"):
        sys.modules.pop(module, None)


def save_odd(folder, answer):
    (folder / "odd.py").write_text(
        "import random\nfrom cmvsd.auction import *\ndice = random.Random(0)\n"
        "class Odd(Valuation):\n    def bid(self, offer, outlook):\n"
        f"        index = outlook.wants[0].index\n        return {answer}\n"
    )


@pytest.mark.realtime
def test_the_example_runs_in_the_simulator_and_in_a_daemon(folder, lab):
    example.assert_example_is_simulated(sys.executable, folder)
    example.assert_example_bids_in_a_daemon(sys.executable, folder, lab)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("arguments", "row"),
    [
        ("qoe --sizes sizes.csv --devices 2 --groups 1", "group"),
        ("same-video --sizes sizes.csv --devices 2 --groups 1", "same-video"),
        ("methods --devices 1 --groups 1", "vickrey-score"),
        ("overhead --devices 1 --groups 1", "K=2"),
    ],
)
def test_it_gets_rows_of_its_own_and_leaves_the_others(folder, arguments, row):
    (folder / "sizes.csv").write_text("0.3,1.2\n" + "150000,600000\n" * 8)

    def run(extra):
        words = f"{arguments} --json {extra}".split()
        return json.loads(CliRunner().invoke(command, words, catch_exceptions=False).stdout)

    usual, mine = run(""), run("-c mine.toml --plot mine.svg")
    assert usual["results"].items() < mine["results"].items()
    assert mine["results"][f"{row}-Cushion"] != usual["results"][row]
    assert mine["valuations"][f"{row}-Cushion"] == example.NAME
    assert example.NAME in (folder / "mine.svg").read_text()


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("gone:Cushion", "PYTHONPATH"), ("cushion:Gone", "no subclass"), ("os:system", "no subclass")],
)
def test_a_name_that_is_no_valuation_is_refused(folder, name, complaint):
    with pytest.raises(ValuationError, match=complaint):
        load_valuation(name)


def test_values_from_the_api_cannot_name_a_class(folder):
    with pytest.raises(UsageError, match="Only a config file"):
        with_values(Config(), {"auction.valuation": example.NAME})
    assert "cushion" not in sys.modules


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("1 / 0", r"ZeroDivisionError.*odd\.py, line 7"),
        ("None", "a list of Row"),
        ("[Row((Pick(index, 9),), 1)]", "no level 9"),
        ("[Row((Pick(-1, 0),), 1)]", "not among outlook.wants"),
        ("[Row((Pick(index, 0, 0),), 1)]", "0 bytes"),
        ("[Row((Pick(index, 0),), float('nan'))]", "is nan"),
        ("[Row((), 1)]", "must have 1 picks"),
        ("[Row((Pick(index, 0),), 1)] * 2", "offer.k is 1"),
    ],
)
def test_a_bad_answer_stops_a_simulation(folder, answer, complaint):
    save_odd(folder, answer)
    group = Group()
    with pytest.raises(ValuationError, match=complaint):
        group.join("viewer", 3, valuation="odd:Odd").play(film(10))


def test_a_daemon_warns_of_a_bad_answer_and_plays_on(folder):
    save_odd(folder, "1 / 0")
    group = Group()
    viewer = group.join("viewer", 3, valuation="odd:Odd")
    group.corrupt("viewer", lambda each: None if type(each) is actions.ValuationFailed else each)
    viewer.play(film(10))
    assert group.play_out(20)
    assert "ZeroDivisionError" in group.warnings("viewer")["valuation-failed"]


def test_a_valuation_that_wavers_hangs_nothing(folder):
    save_odd(
        folder, "dice.choice([[], [Row((Pick(index, 0, 1),), 1)], [Row((Pick(index, 0),), 1)]])"
    )
    group = Group()
    group.join("helper", 3)
    group.join("viewer", 3, valuation="odd:Odd").play(film(10))
    assert group.play_out(120)
