from cmvsd.media.codecs import _BY_SAMPLE_ENTRY
from cmvsd.playback.remux.mp4_formats import _ENTRIES

# Names that manifests use, but that are no MP4 sample entry.
INFORMAL = {"h264", "vp8", "vp9", "av1", "aac", "mp3", "vorbis"}


def test_the_remuxer_reads_every_codec_that_may_be_chosen():
    chosen = {name for name, codec in _BY_SAMPLE_ENTRY.items() if codec.decodable}
    assert chosen - INFORMAL <= {entry.decode().lower() for entry in _ENTRIES}
