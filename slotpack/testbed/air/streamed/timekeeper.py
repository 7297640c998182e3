"""Shares out the beacon window, and gives each radio its cue. Radios go by their numbers."""

from collections.abc import Sequence
from itertools import count

from slotpack.modem.sync.cues import Cue, Standing
from slotpack.modem.sync.layout import FrameLayout
from slotpack.testbed.air.streamed.time_tree import TimeTree

_CALLS = 4
# Groups that stay apart listen for each other this seldom, since a search is costly.
_IDLE_CALL_FRAMES = 16
_READYING_FRAMES = 8  # beyond two leads


class Timekeeper:
    """Radios that others follow send beacons in turns. While there is more than one group, the rest call as well.

    Senders call first. A radio that only receives goes on the air only if that left the groups apart, since its carrier
    leaks while it does.
    """

    def __init__(self, tree: TimeTree, layout: FrameLayout, reference: int) -> None:
        self.tree = tree
        self._lead_frames, self._senders = layout.lead_frames, layout.senders
        radios = len(tree.members)
        self._beacons = {frame: {reference} for frame in range(layout.lead_frames)}
        self._callers = dict.fromkeys(range(layout.lead_frames), reference)
        self._calls_left = [0] * radios
        self._asked_at: dict[int, int] = {}  # when each radio with calls left was put on the air
        self._calls_left[reference], self._asked_at[reference] = _CALLS, 0
        self._offsets = [0.0] * radios
        self._ready = [False] * radios  # to call
        self._turns = count()
        self._searching = True

    @property
    def settled(self) -> bool:
        """Every radio has a group, and the groups have had their chance to join."""
        return not self._searching

    def cues(self, frame: int) -> list[Cue]:
        """For the exchange in which that frame ends."""
        members, references = self.tree.members, self.tree.references()
        ahead = self._beacons[frame + self._lead_frames] = self._choose_beacons(frame, references)
        self._beacons.pop(frame - 2, None)
        self._callers.pop(frame - 2, None)
        on_air = {*range(self._senders), *self._asked_at, *(member.source for member in members)}
        on_air = on_air.union(*self._beacons.values())
        offsets = tuple(offset if radio in on_air else None for radio, offset in enumerate(self._offsets))
        # Another group's frame may lie up to one frame either side.
        nearby = {radio for near in range(frame - 1, frame + 2) for radio in self._beacons.get(near, ())}
        calling = any(near in self._callers for near in range(frame - 1, frame + 2))
        cut_off = {
            references[end] for link in self.tree.links for end in link if len({references[e] for e in link}) > 1
        }
        cues = []
        for radio, member in enumerate(members):
            own_group = {other for other in self._beacons[frame] - {radio} if references[other] == references[radio]}
            listening = calling or references[radio] in cut_off
            cues.append(
                Cue(
                    leads=member.source is None and not member.waiting,
                    source=member.source,
                    source_steady=self.tree.may_be_followed(member.source),
                    on_air=radio in on_air,
                    beacon=radio in ahead,
                    expected=tuple(sorted(own_group & {member.source, self._callers.get(frame)})),
                    wanted=tuple(sorted(o for o in nearby if listening and references[o] != references[radio])),
                    offsets=offsets,
                )
            )
        return cues

    def update(self, frame: int, standings: Sequence[Standing]) -> None:
        self._offsets = [standing.carrier_offset for standing in standings]
        # A radio with no marker shows that it is steady only by its beacons.
        self._ready = [one.steady if radio < self._senders else one.hears_itself for radio, one in enumerate(standings)]
        joined, parted = self.tree.update(frame, standings, self._beacons[frame])
        members = self.tree.members
        if len(set(self.tree.references())) == 1:
            self._searching, self._calls_left = False, [0] * len(members)
            self._asked_at.clear()
            return
        for radio in range(len(members)) if parted else joined:
            self._calls_left[radio], self._searching = 0 if members[radio].waiting else _CALLS, True
        for radio, asked_at in list(self._asked_at.items()):
            overdue = frame - asked_at > 2 * self._lead_frames + _READYING_FRAMES and not self._ready[radio]
            if overdue or not self._calls_left[radio]:
                self._calls_left[radio] = 0
                del self._asked_at[radio]
        if self._searching:
            self._ask_more(frame)

    def _ask_more(self, frame: int) -> None:
        """Senders first, then receivers, and at last a new reference for the radios that have heard nobody."""
        unasked = [radio for radio, left in enumerate(self._calls_left) if left and radio not in self._asked_at]
        waiting = [radio for radio, member in enumerate(self.tree.members) if member.waiting]
        if senders := [radio for radio in unasked if radio < self._senders]:
            self._asked_at |= dict.fromkeys(senders, frame)
        elif self._asked_at or any(called >= frame for called in self._callers):
            return
        elif unasked:
            self._asked_at |= dict.fromkeys(unasked, frame)
        elif waiting:
            self.tree.promote(waiting[0])
            self._calls_left[waiting[0]], self._asked_at[waiting[0]] = _CALLS, frame
        else:
            self._searching = False

    def _choose_beacons(self, frame: int, references: list[int]) -> set[int]:
        ahead, turns = frame + self._lead_frames, self._relays_by_turn()
        ready = [radio for radio in sorted(self._asked_at) if self._calls_left[radio] and self._ready[radio]]
        if ready and (ahead % 2 or not turns):
            self._callers[ahead] = max(ready, key=self._calls_left.__getitem__)
            self._calls_left[self._callers[ahead]] -= 1
        elif not self._searching and len(set(references)) > 1 and not ahead % _IDLE_CALL_FRAMES:
            self._callers[ahead] = ahead // _IDLE_CALL_FRAMES % self._senders
        else:
            return turns[next(self._turns) % len(turns)] if turns else set()
        return {self._callers[ahead]}

    def _relays_by_turn(self) -> list[set[int]]:
        """Two share a turn unless one's followers may hear the other."""
        members = self.tree.members
        followers: dict[int, list[int]] = {}
        for radio, member in enumerate(members):
            if member.source is not None:
                followers.setdefault(member.source, []).append(radio)

        def disturbs(relay: int, other: int) -> bool:
            source = members[relay].source
            siblings = source is not None and source == members[other].source
            return siblings or any(one in (relay, source) or relay in members[one].hears for one in followers[other])

        turns: list[set[int]] = []
        for relay in sorted(followers, key=lambda relay: len(self.tree.path_to_reference(relay))):
            free = (turn for turn in turns if not any(disturbs(relay, o) or disturbs(o, relay) for o in turn))
            if (turn := next(free, None)) is None:
                turns.append({relay})
            else:
                turn.add(relay)
        return turns
