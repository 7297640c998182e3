"""The keys of a scenario file, with their types, ranges and defaults."""

from typing import Literal, Self

from pydantic import Field, PrivateAttr

from slotpack.testbed.scenario.schema.base import MAX_LINKS as MAX_LINKS
from slotpack.testbed.scenario.schema.base import Section
from slotpack.testbed.scenario.schema.channel import ChannelSection
from slotpack.testbed.scenario.schema.mac import LinkSection, MacSection
from slotpack.testbed.scenario.schema.radios import AgentsSection, FaultsSection, RadioSection, RfSection
from slotpack.testbed.scenario.schema.stream import PacketsSection, StreamSection

MAX_FRAMES = 10**9


class RunSection(Section):
    seed: int = Field(default=0, ge=0, lt=2**63)
    timing: Literal["stepped", "streamed"] | None = None  # streamed with packets, else stepped
    hold_frames: int | None = Field(default=None, ge=1, le=MAX_FRAMES)
    max_frames: int | None = Field(default=None, ge=1, le=MAX_FRAMES)


class IdealSection(Section):
    """What the ideal air adds to the pure formula."""

    late_frames: int = Field(default=0, ge=0, le=1000)
    radio_limits: bool = False


class ScenarioFile(Section):
    version: Literal[1] = 1
    mac: MacSection
    rf: RfSection = RfSection()
    run: RunSection = RunSection()
    ideal: IdealSection = IdealSection()
    stream: StreamSection = StreamSection()
    packets: PacketsSection | None = None
    link: list[LinkSection] = Field(default=[], max_length=MAX_LINKS)  # required unless there is a layout
    radio: dict[str, RadioSection] = {}
    faults: FaultsSection = FaultsSection()
    agents: AgentsSection = AgentsSection()
    channel: ChannelSection = ChannelSection()
    _sends_tones: bool = PrivateAttr(default=False)  # no key: it follows from the policy that is run

    @property
    def sends_tones(self) -> bool:
        return self._sends_tones

    def with_tones(self, sends_tones: bool) -> Self:
        copy = self.model_copy()
        copy._sends_tones = sends_tones
        return copy
