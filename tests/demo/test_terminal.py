import io

from rich.console import Console

from cmvsd.demo.launcher import Fleet
from cmvsd.demo.recording import Recording, Track
from cmvsd.demo.runner import Runner
from cmvsd.demo.scenario import Cue, Scenario
from cmvsd.demo.terminal import TerminalView, summary
from tests.demo.deliveries import delivery


def test_a_caption_is_told_at_each_of_its_cues_and_a_trouble_once():
    output = io.StringIO()
    runner = Runner(Scenario("title", 9, ()), Fleet((), (), None), str)
    runner.crashes.append("A crash.")
    with TerminalView(Console(file=output, force_terminal=False), runner, 9) as view:
        for at_s in (1, 5):
            runner.recording.cues.append(Cue(at_s, say="A tunnel."))
            view.update([])
            view.update([])
    assert output.getvalue().splitlines() == ["A tunnel.", "A crash.", "A tunnel."]


def test_a_segments_line_names_each_link_with_its_part():
    output = io.StringIO()
    runner = Runner(Scenario("title", 9, ()), Fleet((), (), None), str)
    with TerminalView(Console(file=output, force_terminal=False), runner, 9) as view:
        view.update([delivery("b", b=1), delivery("b", a=1, c=0), delivery("b", b=5, a=3, c=2)])
    assert [line.removeprefix(" 0:01  ") for line in output.getvalue().splitlines()] == [
        "b fetched segment 0 at 1.0 Mbps for itself",
        "a fetched segment 0 at 1.0 Mbps for b, who paid 0.100 credits",
        "b (50%), a (30%) and c (20%) fetched segment 0 at 1.0 Mbps for b, who paid 0.500 credits",
    ]


def test_the_summary_credits_each_peer_with_the_bytes_that_it_brought():
    deliveries = [delivery("b", a=3, c=1), delivery("b", b=3, c=1), delivery("b", b=2)]
    tracks = {"a": Track("a"), "b": Track("b", [], deliveries), "c": Track("c")}
    output = io.StringIO()
    console = Console(file=output, force_terminal=False, width=100)
    console.print(summary(Recording("title", tracks, {})))
    lines = [" ".join(line.split()) for line in output.getvalue().splitlines()]
    assert "a - - 3.0 MB 0.0 MB +0.300" in lines
    assert "b - - 0.0 MB 5.0 MB -0.500" in lines
    assert "c - - 2.0 MB 0.0 MB +0.200" in lines
    assert "2 of 3 segments came through a peer, in whole or in part: 50% of the data." in lines
