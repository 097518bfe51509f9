"""Reading traces, and what a trace carries."""

import json
import math
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.errors import UsageError
from cmvsd.traces import throughput
from cmvsd.traces.throughput import Trace, read_trace, read_traces

FORMATS = Path(__file__).parents[3] / "shared" / "traces" / "formats"
STEPS = ((1.5, 2.25), (2.0, 0.0), (0.5, 4.0))
CSV = "duration_s,throughput_mbps\n1.5,2.25\n2,0\n0.5,4\n"
SABRE = json.dumps(
    [{"duration_ms": s * 1000, "bandwidth_kbps": r * 1000, "latency_ms": 20} for s, r in STEPS],
    indent=1,
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "bus.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.replace("\n", "\r\n").encode("utf-16"),
        CSV.replace("\n", "\r"),
        CSV.upper().replace(",", "\t"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " , ") + "\n,\n",
        ("Buss i Tromsø\n\n# logged in 2010\n" + CSV).encode("cp1252"),
        'sep=,\n"duration_s","throughput_mbps"\n"1,5","2,25"\n"2","0"\n"0,5","4"',
        "1.5,2.25\n2,0\n0.5,4",
        "throughput_mbps,duration_s\n2.25,1.5\n0,2\n4,0.5\n",
        ",duration_s,throughput_mbps\n0,1.5,2.25\n1,2,0\n2,0.5,4\n",
        "duration_s,throughput_mbps,note\n1.5,2.25,\n2,0,tunnel\n0.5,4,\n",
        "Duration (ms),Throughput (kbps)\n1500,2250\n2000,0\n500,4000\n",
        "duration (ms),rate (kbit/s)\n1500,2250\n2000,0\n500,4000\n",
        "time_s,mbps\n0,9\n1.5,2.25\n3.5,0\n4,4\n",
        "10.0\t9\n11.5\t2.25\n13.5\t0\n14.0\t4\n",
        "0 9\n1.5   2.25\n3.5 0\n4 4\n",
        SABRE,
        SABRE.encode("utf-16"),
    ],
)
def test_every_way_to_save_a_trace_reads_alike(read, content):
    assert read(content).steps == STEPS


def test_mahimahis_packets_are_counted_by_the_second(read):
    packets = [0] * 100 + [1000] * 200 + [2500] * 50
    assert read("\n".join(map(str, packets))).steps == ((1.0, 1.2), (1.5, 2.0))


def test_mahimahis_one_line_trace_is_12_mbps(read):
    assert read("1\n").rate_at(0) == pytest.approx(12)


def test_a_long_packet_log_takes_little_more_memory_than_its_text(read, monkeypatch):
    monkeypatch.setattr(
        throughput, "MAX_TRACE_BYTES", 200_000
    )  # the size of the buffer for reading
    text = "\n".join(map(str, range(1, 30_001)))
    tracemalloc.start()
    try:
        assert read(text).duration_s == 30
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 5 * len(text)


@pytest.mark.parametrize("content", [CSV, SABRE, "0 1\n1 1\n2 1\n", "3000\n"], ids=len)
def test_a_trace_of_too_many_steps_is_refused_in_every_format(read, monkeypatch, content):
    monkeypatch.setattr(throughput, "MAX_STEPS", 3)
    read(content)
    monkeypatch.setattr(throughput, "MAX_STEPS", 2)
    with pytest.raises(UsageError, match="over 2 steps"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "1,fast\n", "line 5: 'fast' is not a number"),
        (CSV + "1,nan\n", "line 5: 'nan' is not a number"),
        (CSV + "1,1e999\n", "line 5: a rate of inf"),
        (CSV + "1,-2\n", "line 5: a rate of -2"),
        (CSV + "-1,2\n", "line 5: a step of -1"),
        (CSV + "1\n", "line 5: a value is missing"),
        (CSV + ",1\n", "line 5: a value is missing"),
        (CSV + "1,5,2,25\n", "line 5: more values"),
        (CSV + "1,1\n" * 200 + "1,fast\n", "line 205: 'fast' is not a number"),
        ("duration_s,throughput_mbps\n1\n2,3\n", "line 2: a value is missing"),
        ("duration_s,throughput_mbps\n1,5,2,25\n", "line 2: more values"),
        ("duration_s,throughput_mbps\n1..5,2\n1,2\n", "line 2: '1..5' is not a number"),
        ("duration_s,throughput_gbps\n1,2\n", "line 2: cannot tell the unit"),
        ("0 1\n2 1\n1 1\n", "line 3: time runs backwards"),
        ("1 2 3\n", "line 1: cannot tell which columns"),
        ("5\n3\n", "line 2: .* in order"),
        ("0.5\n1.5\n", "line 1: .* whole milliseconds"),
        ('[\n{"duration_ms": 1, "bandwidth_kbps": 1},\n{"duration_ms": 1}]', "line 3: each entry"),
        ('[\n{"duration_ms": 1,]', "line 2: broken JSON"),
        ('{"files": {}}', "not the list that Sabre writes"),
        ("[" * 100_000, "not the list that Sabre writes"),
        ("<html>\n" * 9, "line 6: no number"),
        ("x" * 5000, "line 1: over 1000 characters"),
        (b"\x1f\x8b\x08\x00\x00", "not a text file"),
        ("", "line 1: no row of numbers"),
        ("nan\t0.8\n1\t2\n2\t3\n", "line 1: 'nan' is not a number"),
        (CSV + "#DIV/0!,1\n", "line 5: '#DIV/0!' is not a number"),
        ("duration_s,throughput_mbps\n5,0\n", "never carries any data"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_trace_is_refused_with_its_file_and_line(read, content, message):
    with pytest.raises(UsageError, match=f"bus.csv.*{message}"):
        read(content)


def test_a_missing_or_oversized_file_is_refused(tmp_path, read, monkeypatch):
    with pytest.raises(UsageError, match="No such file"):
        read_trace(tmp_path / "absent")
    monkeypatch.setattr(throughput, "MAX_TRACE_BYTES", 10)
    with pytest.raises(UsageError, match="larger than"):
        read(CSV)


def test_a_folder_is_read_in_order_without_its_side_files(tmp_path):
    with pytest.raises(UsageError, match="holds no trace"):
        read_traces(tmp_path)
    for name in ("b", "a.csv", ".DS_Store", "README.md"):
        (tmp_path / name).write_text(CSV if name[0] in "ab" else "words")
    assert [trace.name for trace in read_traces(tmp_path)] == ["a.csv", "b"]


@pytest.mark.skipif(not FORMATS.is_dir(), reason="the public traces are not beside the checkout")
@pytest.mark.parametrize("folder", ["mahimahi", "pensieve", "sabre"])
def test_public_traces_have_their_stated_length_and_mean(folder):
    expected = json.loads((FORMATS / folder / "expected.json").read_text())["files"]
    found = {
        trace.name: {
            "duration_s": trace.duration_s,
            "mean_mbps": trace.carried_mbit(trace.duration_s) / trace.duration_s,
        }
        for trace in read_traces(FORMATS / folder)
    }
    assert found == {name: pytest.approx(facts, abs=1e-3) for name, facts in expected.items()}


def test_a_trace_loops():
    trace = Trace(STEPS)
    assert [trace.rate_at(t) for t in (0, 1.5, 3.9, 4.0, 401.5)] == [2.25, 0, 4, 2.25, 0]


def test_a_transfer_ends_before_an_outage_and_never_on_a_dead_link():
    assert Trace(STEPS).time_of(1.5 * 2.25) == 1.5
    assert Trace([(1, 0)]).time_of(1) == math.inf


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(0, 1000))
def test_time_of_undoes_carried(mbit):
    trace = Trace(STEPS)
    assert trace.carried_mbit(trace.time_of(mbit)) == pytest.approx(mbit, abs=1e-9)
