import asyncio
import logging

import pytest

from cmvsd.config.loading import with_values
from cmvsd.config.schema import Config, DeviceConfig
from cmvsd.daemon.lineup import Lineup
from cmvsd.daemon.viewing import Viewing
from cmvsd.errors import CmvsdError
from cmvsd.node.contract import actions, events


@pytest.fixture
async def opening(caplog, tmp_path):
    """A video whose manifest has been asked for, and the queue of what the node is told."""
    caplog.set_level(logging.INFO)
    told = asyncio.Queue()
    config = with_values(Config(DeviceConfig(state_dir=tmp_path)), {"player.output": "none"})
    viewing = Viewing("me", config, told.put_nowait)
    lineup = Lineup(tmp_path, viewing)
    lineup.play(["http://origin.invalid/secret/my film.mpd?token=secret"], {})
    while not isinstance(wanted := await told.get(), events.DocumentWanted):
        pass
    yield lineup, viewing, told, wanted
    await lineup.close()
    await viewing.close()


async def test_a_manifest_that_fails_is_logged_once_and_without_its_token(opening, caplog):
    lineup, viewing, _, wanted = opening
    viewing.perform(actions.DocumentFailed(wanted.request, "It is not there."))
    with pytest.raises(CmvsdError, match="not there"):
        await lineup.opened()
    await asyncio.sleep(0)
    assert caplog.text.count("It is not there.") == 1
    assert "secret" not in caplog.text


async def test_a_stop_before_the_manifest_comes_withdraws_the_request(opening):
    lineup, _, told, wanted = opening
    lineup.stop()
    assert await told.get() == events.Stopped()
    assert await told.get() == events.DocumentUnwanted(wanted.request)


async def test_an_output_that_fails_before_the_manifest_comes_ends_the_opening(opening, caplog):
    lineup, viewing, told, wanted = opening
    viewing.player.failed("There is no VLC.")
    with pytest.raises(CmvsdError, match="no VLC"):
        await lineup.opened()
    assert await told.get() == events.Stopped()
    assert await told.get() == events.DocumentUnwanted(wanted.request)
    assert "There is no VLC." in caplog.text


async def test_a_seek_before_the_manifest_comes_is_told_to_wait(opening):
    _, viewing, *_ = opening
    with pytest.raises(CmvsdError, match="still being opened"):
        viewing.seek(10)
