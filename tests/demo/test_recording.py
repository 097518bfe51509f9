import json

from cmvsd.demo.recording import Recording, Track


def report(state="playing", segments=(), **figures):
    playback = dict.fromkeys(("position_s", "buffer_s", "stall_s", "bitrate_mbps"), 0.0)
    playback |= {"state": state, "startup_s": 1.0, "bytes_received": 0} | figures
    uplink = {"up": True, "rate_mbps": 3.0, "limit_mbps": None}
    common = {"helper": "id", "bitrate_mbps": 1.0, "size_bytes": 9, "price": 0.5, "age_s": 0.25}
    common["shares"] = [
        {"helper": "id", "size_bytes": 6, "price": 0.5, "auctions": [7]},
        {"helper": "own id", "size_bytes": 3, "price": 0.0, "auctions": []},
    ]
    history = {"segments": [common | {"index": index, "shared": False} for index in segments]}
    return {"status": {"playback": playback, "uplink": uplink}, "history": history}


def test_each_delivery_is_recorded_once_though_reports_overlap():
    track = Track("viewer")
    for t_s, segments in enumerate([(0, 1), (0, 1, 2), (1, 2), (1, 2, 1)], 1):
        track.add(t_s, report(segments=segments), {"id": "helper"})
    assert [(d.t_s, d.index) for d in track.deliveries] == [
        (0.75, 0), (0.75, 1), (1.75, 2), (3.75, 1),
    ]  # fmt: skip
    assert {delivery.helper for delivery in track.deliveries} == {"helper"}


def test_a_segment_event_lists_each_share_by_name():
    track = Track("viewer")
    track.add(1, report(segments=[0]), {"id": "helper", "own id": "viewer"})
    events = map(json.loads, Recording("title", {"viewer": track}, {}).json_lines())
    (event,) = (event for event in events if event["event"] == "segment")
    assert (event["helper"], event["size_bytes"], event["price"]) == ("helper", 9, 0.5)
    assert event["shares"] == [
        {"helper": "helper", "size_bytes": 6, "price": 0.5, "auctions": [7]},
        {"helper": "viewer", "size_bytes": 3, "price": 0.0, "auctions": []},
    ]
