"""Runs the example of docs/reference/valuations.md as its reader would, in a new folder."""

import json
import os
import re
import subprocess
from pathlib import Path

DOC = Path(__file__).parents[2] / "docs/reference/valuations.md"
NAME = "cushion:Cushion"


def save_example(folder):
    folder.mkdir()
    for language, name in (("python", "cushion.py"), ("toml", "mine.toml")):
        (folder / name).write_text(re.search(f"(?s)```{language}\n(.*?)```", DOC.read_text())[1])
    return folder


def cmvsd(python, folder, *words):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [python, "-P", "-m", "cmvsd", *words]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def assert_example_is_simulated(python, folder):
    words = ("simulate", "fig7", "--duration", "100", "-c", "mine.toml", "--json")
    runs = json.loads(cmvsd(python, folder, *words))["by_valuation"]
    assert list(runs) == ["lookahead", "paper", NAME]
    assert runs[NAME]["results"] not in (runs["lookahead"]["results"], runs["paper"]["results"])
    assert runs[NAME]["results"]["B"]["from_peers"] > 0


def assert_example_bids_in_a_daemon(python, folder, lab):
    helper = lab.device("helper", 5)
    viewer = lab.device("viewer", None, {"auction": {"valuation": NAME}})
    viewer.python = (str(python), "-P")
    viewer.environment["PYTHONPATH"] = str(folder)
    lab.start()
    viewer.play(lab.origin.add_synthetic("secret-film", duration_s=3, ladder_mbps=(0.2, 0.4)))
    assert viewer.wait_for_state("ended")["warnings"] == []

    bought, sold = viewer.get("auctions"), helper.get("auctions")
    assert bought["valuation"] == NAME
    # The example's price for a second at the lowest level, with nothing in hand.
    assert round(bought["bids"][0]["price"], 3) == round(sold["auctions"][0]["bids"][0]["price"], 3)
    assert round(bought["bids"][0]["price"], 3) == 1.069
    assert not re.search(r"secret-film|127\.0\.0|http", json.dumps([bought, sold]))
    assert helper.get(f"auctions?after={sold['serial']}")["auctions"] == []
    for device, words in ((helper, r"viewer +0\.2 +\d+ +1\.069"), (viewer, r"helper +\d+ +0\.2 ")):
        assert re.search(words, cmvsd(python, folder, "auctions", "-c", device.config_path))
