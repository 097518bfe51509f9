import asyncio
import logging

import pytest

from cmvsd.config.loading import with_values
from cmvsd.config.schema import Config, DeviceConfig
from cmvsd.daemon.viewing import Viewing
from cmvsd.errors import CmvsdError
from cmvsd.node.contract import actions, events
from tests.playback.fakes import EvenPresentation


@pytest.fixture
async def opening(caplog, tmp_path):
    """A video whose manifest has been asked for, and the queue of what the node is told."""
    caplog.set_level(logging.INFO)
    told = asyncio.Queue()
    config = with_values(Config(DeviceConfig(state_dir=tmp_path)), {"player.output": "none"})
    viewing = Viewing("me", config, told.put_nowait)
    viewing.play("http://origin.invalid/secret/my film.mpd?token=secret", {})
    while not isinstance(wanted := await told.get(), events.DocumentWanted):
        pass
    yield viewing, told, wanted
    await viewing.close()


async def test_a_manifest_that_fails_is_logged_once_and_without_its_token(opening, caplog):
    viewing, _, wanted = opening
    viewing.perform(actions.DocumentFailed(wanted.request, "It is not there."))
    with pytest.raises(CmvsdError, match="not there"):
        await viewing.opened()
    await asyncio.sleep(0)
    assert caplog.text.count("It is not there.") == 1
    assert "secret" not in caplog.text


async def test_an_output_that_fails_before_the_manifest_comes_ends_the_opening(opening, caplog):
    viewing, told, _ = opening
    viewing.player.failed("There is no VLC.")
    await asyncio.sleep(0)
    assert told.get_nowait() == events.Stopped()
    assert "There is no VLC." in caplog.text


async def test_a_seek_before_the_manifest_comes_is_told_to_wait(opening):
    viewing, *_ = opening
    with pytest.raises(CmvsdError, match="still being opened"):
        viewing.seek(10)


@pytest.mark.parametrize(("shown", "caption"), [(False, ""), (True, "Own link + The hall\ufffd")])
async def test_a_segment_is_counted_and_if_asked_for_captioned(tmp_path, shown, caption):
    settings = {"player.output": "none", "player.show_helper": shown}
    config = with_values(Config(DeviceConfig(state_dir=tmp_path)), settings)
    viewing = Viewing("me", config, lambda _: None, {"pi": "The\nhall\0"}.get)
    added = []
    viewing.player.add = added.append
    viewing.play("http://origin.invalid/film.mpd", {})
    shares = (actions.Share("me", 7, 0), actions.Share("pi", 3, 5))
    viewing.perform(actions.Enqueue(EvenPresentation(1).loaded(0), shares))
    await viewing.close()
    assert [loaded.caption for loaded in added] == [caption]
    assert (viewing.intake.bytes_received, viewing.intake.bytes_from_peers) == (10, 3)
