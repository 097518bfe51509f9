"""The scenario's latest caption, for as long as the demo is as the scenario left it."""

from collections.abc import Iterable

from cmvsd.demo.daemon_process import Call, DaemonProcess
from cmvsd.demo.scenario import Scenario


class Caption:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._text = ""
        self._scripted: list[tuple[str, Call]] = []  # sent to a device, and not yet in its log

    def say(self, text: str) -> None:
        self._text = text

    def expect(self, name: str, call: Call) -> None:
        """Notes a command of the scenario's own, which leaves the caption true."""
        self._scripted.append((name, call))

    def notice(self, name: str, call: Call) -> None:
        """Takes in a command that a device was given. The presenter's ends the caption."""
        if (name, call) in self._scripted:
            self._scripted.remove((name, call))
        else:
            self._text = ""

    def text(self, devices: Iterable[DaemonProcess]) -> str:
        """Returns nothing while cooperation is not as in the story that the captions tell."""
        for device in devices:
            group = self._scenario.config_of(device.role, {}).get("group", {})
            in_story = group.get("cooperate", True)
            if device.present and device.status and device.status["cooperating"] != in_story:
                return ""
        return self._text
