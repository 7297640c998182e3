"""Where the samples of a stream fall on the radio's sample clock."""

from bisect import bisect_right


class Timeline:
    def __init__(self) -> None:
        self.samples = 0
        self._run_starts: list[int] = []  # a run is a stretch of the stream without a gap
        self._run_shifts: list[int] = []

    def append(self, tick: int, count: int) -> None:
        if not self._run_shifts or tick - self.samples != self._run_shifts[-1]:
            self._run_starts.append(self.samples)
            self._run_shifts.append(tick - self.samples)
        self.samples += count

    def take_back(self, count: int) -> None:
        self.samples -= count
        while self._run_starts and self._run_starts[-1] >= self.samples:
            del self._run_starts[-1], self._run_shifts[-1]

    def tick_of(self, index: float) -> float:
        if not self.samples or not 0 <= index <= self.samples:
            raise IndexError(f"sample {index} is not among the stream's {self.samples} so far")
        return index + self._run_shifts[bisect_right(self._run_starts, index) - 1]
