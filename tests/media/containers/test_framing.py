import pytest

from cmvsd.media.containers import webm
from cmvsd.media.containers.ebml import Id
from cmvsd.media.containers.framing import adts_header
from cmvsd.media.containers.matroska import element


@pytest.mark.parametrize(
    ("config", "header"),
    [
        pytest.param("1210", "fff15080001ffc", id="lc-44100-stereo"),
        pytest.param("11b0", "fff14d80001ffc", id="lc-48000-5.1"),
        pytest.param("2b118800", "fff15880001ffc", id="he-names-its-24000-core"),
        pytest.param("eb098800", "fff15840001ffc", id="hev2-names-its-mono-core"),
        pytest.param("1200", None, id="channels-in-a-table"),
        pytest.param("1214", None, id="960-sample-frames"),
        pytest.param("", None, id="empty"),
    ],
)
def test_adts_says_what_the_aac_config_says(config, header):
    assert adts_header(bytes.fromhex(config)) == (header and int(header, 16))


@pytest.mark.parametrize(
    ("lacing", "sizes"),
    [("0202ff2d02", [300, 2, 5]), ("0402", [4, 4, 4]), ("0602412c5ed5", [300, 2, 5])],
    ids=["xiph", "fixed", "ebml"],
)
def test_a_laced_webm_block_is_split_into_its_frames(lacing, sizes):
    track = element(Id.TRACK_NUMBER, 1), element(Id.TRACK_TYPE, 2), element(Id.CODEC, b"A_OPUS")
    init = element(Id.TRACKS, element(Id.TRACK, *track))
    frames = [bytes([number]) * size for number, size in enumerate(sizes)]
    laced = element(Id.SIMPLE_BLOCK, bytes.fromhex("810000" + lacing), *frames)
    following = element(Id.SIMPLE_BLOCK, bytes.fromhex("81003c00"), b"next")
    cluster = element(Id.CLUSTER, element(Id.TIMESTAMP, 1000), laced, following)
    samples = webm.read_samples(init, cluster, 0.0)
    assert [bytes(sample.data) for sample in samples] == [*frames, b"next"]
    assert [sample.pts_s for sample in samples] == pytest.approx([1, 1.02, 1.04, 1.06])
