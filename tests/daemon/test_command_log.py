import json

from cmvsd.daemon.command_log import PATH_VARIABLE, log_command


def test_commands_are_written_only_where_the_environment_asks_and_for_the_owner_alone(
    tmp_path, monkeypatch
):
    path = tmp_path / "commands"
    monkeypatch.delenv(PATH_VARIABLE, raising=False)
    log_command("stop", {})
    monkeypatch.setenv(PATH_VARIABLE, str(path))
    log_command("play", {"url": "a\nb"})
    (line,) = path.read_text().splitlines()
    assert json.loads(line) == {"route": "play", "arguments": {"url": "a\nb"}}
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_log_that_cannot_be_written_stops_no_command(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv(PATH_VARIABLE, str(tmp_path / "gone" / "commands"))
    log_command("stop", {})
    assert "cannot be written" in caplog.text
