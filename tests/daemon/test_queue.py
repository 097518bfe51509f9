import json

import pytest

from cmvsd.daemon.queue import Entry, Queue
from cmvsd.errors import UsageError
from cmvsd.media.errors import ListEntry
from cmvsd.media.presentation import MAX_LIST_ENTRIES
from cmvsd.node.contract.credentials import ANY_HOST, Access

LIST = Entry("https://lists.test/a.m3u", {"Cookie": "me=1", "Referer": "https://page.test/"})


def test_a_lists_secrets_go_only_to_its_own_host():
    def sent_to(url):
        return LIST.listed(ListEntry(url, ""), Access()).access().for_url(url)

    assert sent_to("https://lists.test/one.mp4") == LIST.headers
    for url in "https://other.test/one.mp4", "http://lists.test/one.mp4":
        assert sent_to(url) == {"Referer": "https://page.test/"}


@pytest.mark.parametrize(("private_host", "allowed"), [(None, False), (ANY_HOST, True)])
async def test_only_a_private_list_may_name_a_private_address(tmp_path, private_host, allowed):
    url = "http://nas.test/film.mp4"
    queue = Queue(tmp_path)
    queue.set([LIST.listed(ListEntry(url, ""), Access(private_host=private_host))])
    await queue.file.flush()
    for (entry,) in queue.entries, Queue(tmp_path).entries:
        assert entry.access().may_be_private(url) is allowed


@pytest.mark.parametrize(
    ("count", "length"), [(MAX_LIST_ENTRIES + 1, 10), (300, 4000)], ids=["many", "long"]
)
async def test_too_much_is_refused_and_the_queue_stays(tmp_path, count, length):
    queue = Queue(tmp_path)
    queue.set([LIST])
    with pytest.raises(UsageError, match="at most 1,000 videos"):
        queue.set([Entry("http://a.test/" + "x" * length)] * count)
    assert queue.entries == (LIST,)


@pytest.mark.parametrize("video", [{}, {"url": 5}, "text"], ids=str)
async def test_a_damaged_file_is_reported(tmp_path, video):
    (tmp_path / "queue.json").write_text(json.dumps({"version": 1, "videos": [video]}))
    queue = Queue(tmp_path)
    assert queue.entries == ()
    assert [notice.code for notice in queue.file.notices()] == ["queue-file"]
