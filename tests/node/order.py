"""Checks that no segment is passed over while later ones are bought and the picture stalls."""

import math
from collections import defaultdict

from cmvsd.media.presentation import Role
from cmvsd.node.contract import events
from cmvsd.node.contract.messages import Fault

# For so long, a slow link may take a later segment, as a quicker one is about to take the awaited.
UNORDERED_S = 5.0
# And for so long, a link may hold the awaited one and bring nothing. It times out after 8 s.
SILENT_S = 10.0
PROBE_BYTES = 40_000  # the smallest lot, by which a link that seems dead is tried, is about half


class OrderCheck:
    """Judges each purchase that a viewer makes while its picture stands.

    It is excused only if the origin has withheld the awaited segment, or if another viewer of the
    same video has gone for it, and so may give a copy.
    """

    def __init__(self, world):
        self._world = world
        self._stopped_at = {}  # by viewer, while its picture stands
        self._jobs = defaultdict(dict)  # the segment of each that is open, by viewer and job
        self._tended_at = defaultdict(lambda: -math.inf)  # by viewer and segment
        self._unnamed = defaultdict(dict)  # when each order was sent that has made no request yet
        self._listed = {}  # how many segments each viewer knows of
        self._withheld = set()  # viewers, each with a segment
        self._buyers = defaultdict(set)  # by the URL of a shared video, and segment

    def on_answer(self, download, answer):
        if answer.refusal is not None or answer.delay_s:
            self._withheld.add((download.client, _segment_of(download.parts)))

    def on_event(self, device, event):
        kind, now = type(event), self._world.clock.now
        if kind is events.FetchProgressed:
            self._tended_at[device.id, self._jobs[device.id].get(event.job)] = now
        elif kind is events.Delivered or kind is events.DeliveryFailed:
            key = device.id, self._jobs[device.id].pop(event.job, None)
            self._tended_at[key] = now
            if kind is events.DeliveryFailed and event.failure.fault is Fault.TOO_LARGE:
                self._withheld.add(key)
        elif kind is events.PlayheadMoved and event.moving:
            self._stopped_at.pop(device.id, None)
        elif kind is events.PlayheadMoved or kind is events.Sought:
            self._stopped_at[device.id] = now
        elif kind is events.Refreshed and event.presentation and event.link is None:
            self._on_refreshed(device, event.presentation)
        elif kind is events.Opened:
            self._jobs[device.id].clear()
            self._unnamed[device.id].clear()
            self._listed[device.id] = len(event.presentation)
            self._stopped_at[device.id] = now

    def on_order(self, device, job):
        """Where a link sells several lots at once, the request that names the segment waits."""
        self._unnamed[device.id][job] = self._world.clock.now

    def on_cancel(self, device, job):
        """An order that never made its request may have been for the awaited segment."""
        if self._unnamed[device.id].pop(job, None) is not None and device.player:
            self._tended_at[device.id, device.player.awaited] = self._world.clock.now

    def on_fetch(self, device, fetch):
        index, now = _segment_of(fetch.parts), self._world.clock.now
        bought_at = self._unnamed[device.id].pop(fetch.job, now)
        if index is None:
            return
        self._jobs[device.id][fetch.job] = index
        self._tended_at[device.id, index] = now
        if url := device.player.video.url:
            self._buyers[url, index].add(device.id)
        passes = device.id in self._stopped_at and index > device.player.awaited
        if passes and _expected_bytes(device.player.video, fetch) > PROBE_BYTES:
            self._check(device, bought_at)

    def _check(self, device, bought_at):
        awaited = device.player.awaited
        key = device.id, awaited
        companions = self._buyers[device.player.video.url, awaited] - {device.id}
        if awaited in device.player.arrivals or key in self._withheld or companions:
            return
        ordered_at = min(self._unnamed[device.id].values(), default=-math.inf)  # perhaps for it
        waited_s = bought_at - max(self._stopped_at[device.id], self._tended_at[key], ordered_at)
        on_order = awaited in self._jobs[device.id].values() or self._unnamed[device.id]
        assert waited_s <= (SILENT_S if on_order else UNORDERED_S), (
            f"{device.id} passed over segment {awaited} for {waited_s:.1f} s of a stall"
        )

    def _on_refreshed(self, device, listing):
        """A viewer at a live stream's edge can buy nothing until a refresh lists more."""
        if device.player.awaited >= self._listed[device.id]:
            self._tended_at[device.id, device.player.awaited] = self._world.clock.now
        self._listed[device.id] = len(listing)


def _expected_bytes(video, fetch):
    if fetch.ranges[0]:
        return fetch.ranges[0].size_bytes
    index, level = fetch.parts[0].resource.urls[0].split("/")[4].split("-")
    return video.segment(int(index)).sizes_bytes[int(level)]


def _segment_of(parts):
    if parts[0].role is Role.MANIFEST:
        return None
    return int(parts[0].resource.urls[0].split("/")[4].partition("-")[0])
