"""In short frames a station reads ahead between orders. What goes wrong then must reach the controller."""

from unittest.mock import Mock

import pytest

from slotpack.radio.interface import RadioReset
from slotpack.testbed.bench.station_keeper import StationKeeper


def keeper_after_a_frame(frame_s):
    keeper, station = StationKeeper(), Mock(frame_s=frame_s)
    keeper._held = Mock(as_one_call=lambda work: work()), station
    assert not keeper.work_ahead()
    assert keeper.perform("exchange", "orders") is station.exchange.return_value
    return keeper, station


def test_a_radio_lost_while_reading_ahead_fails_the_next_exchange_and_can_start_again():
    keeper, station = keeper_after_a_frame(0.012)
    station.read_ahead.side_effect = [True, RadioReset("r", "was away")]
    assert keeper.work_ahead() and not keeper.work_ahead()
    with pytest.raises(RadioReset, match="was away"):
        keeper.perform("exchange", "orders")
    assert station.exchange.call_count == 1 and not keeper.work_ahead()
    keeper.perform("prepare_stream", "role")
    assert keeper.perform("exchange", "orders") is station.exchange.return_value


def test_a_failure_while_reading_ahead_does_not_keep_the_radio_from_falling_silent():
    keeper, station = keeper_after_a_frame(0.012)
    station.read_ahead.side_effect = RadioReset("r", "was away")
    assert not keeper.work_ahead()
    keeper.lose_patience()
    station.hush.assert_called_once()


def test_long_frames_are_not_read_ahead():
    keeper, station = keeper_after_a_frame(0.084)
    assert not keeper.work_ahead()
    station.read_ahead.assert_not_called()
