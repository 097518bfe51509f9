import io

from rich.console import Console

from cmvsd.demo.launcher import Fleet
from cmvsd.demo.recording import Delivery, Recording, Track
from cmvsd.demo.runner import Runner
from cmvsd.demo.scenario import Cue, Scenario
from cmvsd.demo.terminal import TerminalView, summary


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


def test_the_summary_counts_only_what_came_through_a_peer():
    deliveries = [Delivery(1, "b", helper, 0, 1.0, 2_000_000, 0.5) for helper in "aab"]
    recording = Recording("title", {"a": Track("a"), "b": Track("b", [], deliveries)}, {})
    output = io.StringIO()
    Console(file=output, force_terminal=False, width=100).print(summary(recording))
    lines = [" ".join(line.split()) for line in output.getvalue().splitlines()]
    assert "a - - 4.0 MB 0.0 MB +1.000" in lines
    assert "b - - 0.0 MB 4.0 MB -1.000" in lines
    assert "2 of 3 segments came through a peer." in lines
