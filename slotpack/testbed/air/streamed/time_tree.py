"""Who takes their time from whom. Radios go by their numbers, and senders have the lowest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

from slotpack.modem.sync.cues import Standing

_MISSED_BEACONS = 4
_SPARE_FRAMES = 5
# A beacon's score must be this high to join another group on it: some 6 dB above what following it needs.
_JOINING_SCORE = 60.0
# A group that has heard a lesser one this often, and has not been joined, does the joining.
_HEARINGS_TO_YIELD = 2


@dataclass
class _Member:
    era: int
    source: int | None = None
    waiting: bool = True  # it has not had a clock yet
    steady: bool = False
    was_steady: bool = False  # a frame earlier
    moved: bool = False  # the frame, to where its queued beacons now play
    hears: set[int] = field(default_factory=set)
    missed_beacons: int = 0
    followed_at: int = 0
    parted_at: int | None = None  # when it lost its source, until it keeps a time of its own


class TimeTree:
    """Groups of radios, each a tree with its reference at the root.

    A radio that loses its source becomes the reference of those below it, and groups that hear each other join. Radios
    of one era keep the same time: a group that has parted stays in its era for `coast_frames`, on its clock alone.
    """

    def __init__(
        self, radios: int, reference: int, links: Sequence[tuple[int, int]], lead_frames: int, coast_frames: int
    ) -> None:
        self._eras = count()
        self.members = [_Member(next(self._eras)) for _ in range(radios)]
        self.members[reference].waiting = False
        self.links = links
        self._lead_frames, self._coast_frames = lead_frames, coast_frames
        self._hearings: Counter[tuple[int, int]] = Counter()

    def path_to_reference(self, radio: int) -> list[int]:
        path = [radio]
        while (source := self.members[path[-1]].source) is not None:
            path.append(source)
        return path

    def references(self) -> list[int]:
        """For each radio, that of its group."""
        return [self.path_to_reference(radio)[-1] for radio in range(len(self.members))]

    def out_of_time(self, sender: int, receiver: int) -> int | None:
        """The end of a link that is to blame, if its two ends keep different times."""
        if self.members[sender].era == self.members[receiver].era:
            return None
        references = self.references()

        def standing(radio: int) -> tuple[bool, int]:
            return self.members[radio].era == self.members[references[radio]].era, references.count(references[radio])

        return min(sender, receiver, key=standing)

    def may_be_followed(self, radio: int | None) -> bool:
        """To a new place. In its first steady frame, the beacon that was found may be the last of its mistimed ones."""
        if radio is None:
            return False
        member = self.members[radio]
        return member.steady and (member.was_steady or member.moved)

    def promote(self, radio: int) -> None:
        self.members[radio].waiting = False

    def update(self, frame: int, standings: Sequence[Standing], beacons: set[int]) -> tuple[list[int], bool]:
        """Takes a frame in which `beacons` were sent. Returns who joined a group, and whether any radio parted."""
        for member, standing in zip(self.members, standings, strict=True):
            member.was_steady, member.steady = member.steady, standing.steady
            member.hears.update(radio for radio, _ in standing.others_heard)
            member.moved = standing.moved
            if member.moved:
                member.era = next(self._eras)
        parted = False
        for member, standing in zip(self.members, standings, strict=True):
            if member.source is None:
                continue
            source = self.members[member.source]
            if standing.followed:
                member.missed_beacons, member.followed_at = 0, frame
                if source.steady or (source.was_steady and not source.moved):
                    member.era = source.era
            elif member.source in beacons:
                member.missed_beacons += 1
                # A source that has just changed its time needs a lead to send a beacon in the new one.
                patience = (self._lead_frames + _SPARE_FRAMES) * (1 if member.era == source.era else 2)
                if member.missed_beacons >= _MISSED_BEACONS and frame - member.followed_at >= patience:
                    member.source, member.parted_at, parted = None, frame, True
        self._end_coasting(frame)
        joined = [radio for radio, standing in enumerate(standings) if self._try_joining(frame, radio, standing)]
        return joined, parted

    def _end_coasting(self, frame: int) -> None:
        for radio, member in enumerate(self.members):
            if member.parted_at is not None and frame - member.parted_at >= self._coast_frames:
                old_era, new_era, member.parted_at = member.era, next(self._eras), None
                for other, reference in zip(self.members, self.references(), strict=True):
                    if reference == radio and other.era == old_era:
                        other.era = new_era

    def _try_joining(self, frame: int, radio: int, standing: Standing) -> bool:
        for other, score in sorted(standing.others_heard, key=lambda heard: -heard[1]):
            references, path = self.references(), self.path_to_reference(radio)
            mine, theirs = references[radio], references[other]
            linked = (other, radio) in self.links or (radio, other) in self.links
            if mine == theirs or not self.members[other].steady or (score < _JOINING_SCORE and not linked):
                continue
            # The radios between this one and its reference will follow it, so each must be known to hear the next.
            if not all(below in self.members[above].hears for below, above in zip(path, path[1:], strict=False)):
                continue
            self._hearings[radio, other] += 1
            greater = (references.count(theirs), -theirs) > (references.count(mine), -mine)
            if greater or self.members[radio].waiting or self._hearings[radio, other] > _HEARINGS_TO_YIELD:
                del self._hearings[radio, other]
                for follower, source in zip(path, [other, *path], strict=False):
                    member = self.members[follower]
                    member.source, member.waiting, member.parted_at = source, False, None
                    member.missed_beacons, member.followed_at = 0, frame
                return True
        return False
