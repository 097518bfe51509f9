"""What to do about a segment that does not come: try again, leave a gap, skip it, or give up."""

from cmvsd.media.presentation import LoadedSegment, Role
from cmvsd.node.buying.following import Following
from cmvsd.node.buying.lots.draft import Draft
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.lots.slot import Slot
from cmvsd.node.buying.origins.failures import STALE_S, Report
from cmvsd.node.buying.origins.suppliers import UNREACHED, Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.pricing import size_limit
from cmvsd.node.contract.actions import Enqueue, Share
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import PATH_FAULTS, Fault

EARLY_FOR_S = 2.0  # after a live segment is listed, in which a 404 may only mean "not yet"
_SKIPPED = (
    "The video was skipped from {:.0f} to {:.0f} s, because the origin does not have that segment. "
    "Only its publisher can restore it."
)


class Setbacks:
    def __init__(
        self,
        context: Context,
        schedule: Schedule,
        following: Following | None,
        suppliers: Suppliers,
        purchases: Purchases,
    ) -> None:
        self._context = context
        self._schedule = schedule
        self._following = following
        self._suppliers = suppliers
        self._purchases = purchases

    def advance(self) -> str | None:
        """Returns why the video cannot go on, if it cannot."""
        schedule = self._schedule
        for index in schedule.failures.absent():
            if schedule.presentation.final or schedule.holds_any_after(index):  # not just late
                self._do_without(index)
        missing = schedule.first_missing()
        reason = schedule.failures.verdict(missing.segment.index) if missing else None
        # What is in the buffer still plays, and only the player knows when that has ended.
        if reason is None or not (missing and schedule.is_waiting_for(missing)):
            return None
        if schedule.failures.reprieve(missing.segment.index):
            self._purchases.revision += 1
            return None
        return self._on_lost(missing.segment.index, reason)

    def on_failed(self, slot: Slot, draft: Draft, purchase: Purchase, failure: Failure) -> None:
        """Take in what a failure says of its link, and of its segment."""
        schedule, index = self._schedule, slot.segment.index
        link, admission, fault = purchase.helper, schedule.admission, failure.fault
        reason = self._suppliers.explain(link, failure)
        if fault in PATH_FAULTS:
            if fault in UNREACHED and link != self._context.id:
                admission.count_refusal(link, reason)  # a firewall's refusal looks like this
            return
        if self._following:  # the stream may have ended, whichever way its origin says so
            self._following.doubt()
        if fault is Fault.NOT_MEDIA:  # other links would hide a SIM with no credit
            self._context.warn("download-failing", link, reason)
        if fault is Fault.NOT_FOUND and self._put_off_if_early(index, link):
            return
        if fault is Fault.NOT_FOUND and schedule.failures.is_searching(index, link):
            fresh = True
        elif fault is Fault.TOO_LARGE:
            if not all(claim.of.stated for claim in purchase.claims):
                schedule.expect_size(index, draft.level, size_limit(draft.size_bytes))
            fresh = admission.is_fresh(link)
        elif admission.on_refused(link, purchase.ordered_at, fault, reason):
            fresh = admission.is_fresh(link)
        else:
            return
        report = Report(link, draft.level, fault, reason, fresh, purchase.answered)
        self._hold_against_segment(slot, purchase, report)

    def _put_off_if_early(self, index: int, link: str) -> bool:
        """A live segment that is not found may only have been asked for too soon."""
        schedule = self._schedule
        if self._following is None or schedule.presentation.final:
            return False
        just_listed = self._context.now - schedule.slots[index].listed_at < EARLY_FOR_S
        if just_listed and schedule.admission.excuses(link):
            schedule.failures.put_off(index)
            return True
        return False

    def _hold_against_segment(self, slot: Slot, purchase: Purchase, report: Report) -> None:
        schedule = self._schedule
        links = {willing.id for willing in self._suppliers.willing()}
        witnesses = schedule.admission.witnesses(links)
        segment, index = slot.segment, slot.segment.index
        trusted = report.link in (witnesses or links)
        if trusted and report.fault is not Fault.BUSY:  # other links would fetch the rest in vain
            slot.draft, slot.whole = None, report.fault is not Fault.TOO_LARGE
        past_the_end = report.fault is Fault.NOT_FOUND and segment.optional
        if past_the_end and trusted:
            has_audio = any(part.role is Role.AUDIO for part in purchase.parts)
            if not (has_audio and schedule.failures.drop_audio(index)):
                self._skip(index)
        else:
            schedule.failures.note(segment, report, links, witnesses)

    def _do_without(self, index: int) -> None:
        """Leave a gap in one track, so that the other goes on."""
        schedule = self._schedule
        slot = schedule.slots.get(index)
        if slot is None or self._purchases.of(slot.draft) or not schedule.omit_track(index):
            return
        self._purchases.revision += 1
        draft = schedule.assembly.begin(slot, 0, slot.segment.sizes_bytes[0])
        if draft.complete:  # its sound came with an earlier segment
            self._enqueue_gap(schedule.assembly.finish(slot, draft))
            schedule.failures.resolve(index)
        slot.draft = None

    def _skip(self, index: int) -> None:
        self._enqueue_gap(self._schedule.skip(index))

    def _enqueue_gap(self, loaded: LoadedSegment) -> None:
        self._context.actions.append(Enqueue(loaded, (Share(self._context.id, 0, 0),)))

    def _on_lost(self, index: int, reason: str) -> str | None:
        """The picture waits for this segment. A live one is missing only once a later has come."""
        schedule = self._schedule
        segment = schedule.slots[index].segment
        if self._following and (schedule.presentation.final or schedule.holds_any_after(index)):
            self._skip(index)
            self._context.warn("live-skipped", "", f"A live segment was skipped. {reason}")
            self._context.wake_at(self._context.now + STALE_S)
        elif self._following and not self._following.is_hopeless():
            self._context.warn("download-failing", "live", f"The live stream is late. {reason}", 5)
            self._context.wake_at(self._context.now + STALE_S)
        elif index in schedule.failures.absent() and schedule.holds_any_after(index):
            self._skip(index)  # a hole in the video, where a refusal would be the end of it
            message = _SKIPPED.format(segment.start_s, segment.end_s)
            self._context.warn("segment-missing", "", message)
            self._context.wake_at(self._context.now + STALE_S)
        else:
            return f"The video cannot go on at {segment.start_s:.0f} s. {reason}"
        return None
