"""`cmvsd simulate`, as a user runs it."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.lengthy
SCHEMES = ["alone-bba", "alone-robustmpc", "alone", "group-paper", "group", "ideal-bonding"]
SCHEMES += ["ideal-bonding-cmvsd", "offline-optimum"]


@pytest.fixture
def simulate(tmp_path):
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces/steady.csv").write_text("duration_s,throughput_mbps\n10,2\n")
    (tmp_path / "traces/gappy.csv").write_text("duration_s,throughput_mbps\n10,1\n20,0\n")
    (tmp_path / "sizes.csv").write_text("0.3,1.2\n" + "150000,600000\n" * 10)

    def simulate(arguments, status=0):
        command = [sys.executable, "-m", "cmvsd", "simulate", *arguments.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr if status else done.stdout

    return simulate


def test_qoe_gives_the_same_figures_from_the_same_seed(simulate):
    command = "qoe --traces traces --sizes sizes.csv --devices 2 --groups 3 --json --seed "
    first = simulate(command + "1")
    assert first == simulate(command + "1")
    results = json.loads(first)["results"]
    assert results != json.loads(simulate(command + "2"))["results"]
    assert list(results) == SCHEMES
    assert results["group"]["stall_s"] < results["alone-robustmpc"]["stall_s"]
    assert results["group"]["qoe_lin_ci95"] > 0
    assert results["alone"]["median_stall_s"] != results["alone"]["stall_s"]
    bonded = (results[name]["qoe_lin"] for name in ("ideal-bonding", "ideal-bonding-cmvsd"))
    assert results["offline-optimum"]["qoe_lin"] >= max(bonded)


@pytest.mark.parametrize(
    "flags",
    [
        "--round-trip 600",
        "--wifi 0.5",
        "--fade-together 5",
        "--segment 2 --segment 5",
        "--uneven",
        "--hide-sizes",
    ],
)
def test_each_condition_reaches_the_group(simulate, tmp_path, flags):
    (tmp_path / "sizes.csv").write_text("0.3,1.2\n" + "150000,600000\n400000,1600000\n" * 5)
    command = "qoe --traces traces --sizes sizes.csv --devices 2 --groups 1 --json "
    usual, changed = (json.loads(simulate(command + extra)) for extra in ("", flags))
    assert changed["inputs"] != usual["inputs"]
    assert changed["results"]["group"] != usual["results"]["group"]


def test_same_video_saves_data_unless_the_viewers_start_too_far_apart(simulate):
    command = "same-video --traces traces/steady.csv --sizes sizes.csv --groups 2 --json"
    close, far = (json.loads(simulate(command + extra)) for extra in ("", " --apart 300"))
    same, different = (close["results"][name] for name in ("same-video", "different-videos"))
    assert same["downloaded"] < 0.45 < 1 <= different["downloaded"]
    assert close["summary"]["of_most"] == pytest.approx(1.5 * (1 - same["downloaded"]), abs=1e-5)
    assert far["summary"]["of_most"] <= 0
    assert "--devices 2" in simulate("same-video --devices 1", status=2)
    assert "--segment once" in simulate("same-video --segment 2 --segment 4", status=2)


def test_one_device_plays_each_trace_once(simulate):
    document = json.loads(simulate("qoe --traces traces --sizes sizes.csv --devices 1 --json"))
    assert document["inputs"]["groups"] == 2
    assert document["results"]["group"] == document["results"]["alone"]


def test_the_table_says_that_its_traces_are_generated(simulate, tmp_path):
    output = simulate("qoe --sizes sizes.csv --groups 2 --plot qoe.png")
    assert all(scheme in output for scheme in SCHEMES)
    assert "generated from statistics" in output
    assert (tmp_path / "qoe.png").read_bytes().startswith(b"\x89PNG")


def test_a_narrow_terminal_breaks_no_figure(simulate, monkeypatch):
    def figures(columns):
        monkeypatch.setenv("COLUMNS", columns)
        table = simulate("qoe --traces traces --sizes sizes.csv --devices 2 --groups 2")
        return [line.split()[1:] for line in table.splitlines() if "\u00b1" in line]

    assert figures("60") == figures("200") != []


def test_methods_finds_that_cooperation_raises_welfare(simulate, tmp_path):
    output = simulate("methods --traces traces --devices 2 --groups 1 --json --plot m.svg")
    results = json.loads(output)["results"]
    assert list(results) == ["no-cooperation", "single-dimensional", "vickrey-score"]
    assert results["vickrey-score"]["optimal"] > results["no-cooperation"]["optimal"]
    summary = json.loads(output)["summary"]
    assert summary["over_no_cooperation_moved_0"] == summary["over_no_cooperation"]
    assert summary["over_no_cooperation_moved_100"] > summary["over_no_cooperation"]
    assert all(word in (tmp_path / "m.svg").read_text() for word in ("vickrey-score", "moved"))


def test_overhead_finds_that_a_larger_k_saves_auctions(simulate, tmp_path):
    results = json.loads(simulate("overhead --groups 1 --json --plot o.pdf"))["results"]
    spent = {k: row["cost_0"] - row["cost_1"] for k, row in results.items()}
    assert spent["K=1"] > 1.5 * spent["K=5"] > 0  # a late segment is auctioned again at any K
    assert (tmp_path / "o.pdf").stat().st_size


def test_a_config_file_changes_the_devices(simulate, tmp_path):
    (tmp_path / "selfish.toml").write_text("[sharing]\nenabled = false\n")
    results = json.loads(simulate("fig7 -c selfish.toml --json"))["results"]
    assert results["B"]["stall_s"] > 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("qoe --traces traces", "bad.csv, line 2: 'x' is not a number"),
        ("qoe --traces nowhere", "Cannot read the trace nowhere"),
        ("methods --sizes sizes.csv", "--sizes is for qoe"),
        ("qoe --plot plot.doc", "must end in"),
        ("qoe --plot nowhere/plot.png", "nowhere/plot.png cannot be written"),
        ("qoe --segment 2 --segment nan", "must be a number"),
        ("qoe --hide-sizes", "needs --sizes"),
        ("qoe --sizes sizes.csv --segment 30", "too short for two segments"),
        ("methods --wifi 5", "--wifi is for qoe"),
        ("qoe --in-range nan", "must be a number"),
    ],
)
def test_bad_usage_is_refused_before_the_run(simulate, tmp_path, arguments, message):
    (tmp_path / "traces/bad.csv").write_text("1,2\n1,x\n")
    assert message in simulate(arguments, status=2)
