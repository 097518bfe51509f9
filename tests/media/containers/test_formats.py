from cmvsd.media.codecs import _BY_SAMPLE_ENTRY, codec_of


def test_the_remuxer_reads_every_codec_that_may_be_chosen():
    chosen = [entry for entry, (_, profile) in _BY_SAMPLE_ENTRY.items() if profile.decodable]
    assert all(map(codec_of, chosen))
