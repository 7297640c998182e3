"""What needs no privilege: routes, targets, refusals and ports."""

import socket
import sys

import numpy as np
import pytest
import tomlkit
from click.testing import CliRunner
from scipy.sparse.csgraph import shortest_path

import slotpack
from slotpack.modem.packets import UdpInlet
from slotpack.testbed.cli.main import main
from slotpack.testbed.scenario.routes import check_routes, ip_links, static_routes
from slotpack.testbed.scenario.validation import validate_settings


def document(pairs, addresses, **link):
    links = [{"name": f"{tx}-{rx}", "tx": tx, "rx": rx} | link for tx, rx in pairs]
    radios = {name: {"tun": {"address": address, "netns": f"absent-{name}"}} for name, address in addresses.items()}
    gain_db = {tx: {rx: -40 for sender, rx in pairs if sender == tx} for tx, _ in pairs}
    top = {"mac": {"slots": 4, "radio_aware": True}, "rf": {"sample_rate_hz": 1e6}}
    return top | {"link": links, "radio": radios, "channel": {"gain_db": gain_db}}


TWO_WAY, TWO_ENDS = ["ab", "ba"], {"a": "10.7.0.1/24", "b": "10.7.0.2/24"}


@pytest.mark.parametrize("seed", range(5))
def test_routes_take_the_fewest_hops(seed):
    joined = (np.random.default_rng(seed).random((12, 12)) < 0.2) & ~np.eye(12, dtype=bool)
    pairs = [(str(tx), str(rx)) for tx, rx in np.argwhere(joined)]
    routes = static_routes(validate_settings(document(pairs, {str(n): f"10.7.0.{n + 1}/24" for n in range(6)})))
    for (source, destination), fewest in np.ndenumerate(shortest_path(joined, unweighted=True)[:6, :6]):
        radio, hops = str(source), 0
        while (link := routes.get(radio, {}).get(f"10.7.0.{destination + 1}")) is not None:
            assert pairs[link][0] == radio
            radio, hops = pairs[link][1], hops + 1
        assert (hops if radio == str(destination) else np.inf) == fewest


def test_ip_leaves_other_subnets_and_links_with_packets_of_their_own_alone():
    scenario = document([*TWO_WAY, "bc", "cd", "ae", "eb"], TWO_ENDS | {"c": "10.8.0.1/24", "d": "10.8.0.2/24"})
    assert ip_links(validate_settings(scenario)) == {0, 1, 3}
    scenario["link"][0]["udp_in_port"] = 5000
    assert ip_links(validate_settings(scenario)) == {1, 3, 4, 5}


@pytest.mark.slow
def test_links_without_a_target_get_shares_that_fit(write):
    scenario = document([*TWO_WAY, "bc", "cb"], {"a": "10.7.0.1/24", "c": "10.7.0.2/24"})
    assert slotpack.plan(loaded := slotpack.load_scenario(write(tomlkit.dumps(scenario)))).feasible
    assert sum(link.target for link in loaded.settings.link) > 0.8 * loaded.rate_table.rates[-1]
    del scenario["channel"]
    uncalibrated = slotpack.load_scenario(write(tomlkit.dumps(scenario)))
    with pytest.raises(slotpack.InputError, match=r"link\[1\].target_bps: expected this key"):
        check_routes(uncalibrated.settings)


@pytest.mark.parametrize(
    ("tun", "message"),
    [
        ({"address": "10.7.0.2"}, "tun.address: expected a prefix"),
        ({"address": "10.7.0.2/0"}, "tun.address: expected a prefix"),
        ({"address": "fd00::2/64"}, "tun.address: expected an IPv4"),
        ({"address": "10.7.0.255/24"}, "that a host can have"),
        ({"address": "127.0.0.2/8"}, "that a host can have"),
        ({"address": "10.7.0.1/24"}, "radio 'a' has 10.7.0.1 too"),
        ({"address": "10.8.0.2/24"}, "no links join it"),
        ({"netns": "two/words"}, "tun.netns: expected a name"),
        ({"netn": "b"}, "did you mean 'netns'"),
    ],
)
def test_a_wrong_interface_is_refused(tun, message):
    scenario = document(TWO_WAY, TWO_ENDS)
    scenario["radio"]["b"]["tun"] |= tun
    with pytest.raises(slotpack.InputError, match=message):
        check_routes(validate_settings(scenario))


def test_a_missing_way_back_is_warned_of(caplog):
    check_routes(validate_settings(document(["ab"], TWO_ENDS, target=1.0)))
    assert caplog.messages == ["no links lead from radio 'b' to 'a'; ping and TCP need a link each way"]


@pytest.mark.parametrize("options", [{"backend": "ideal"}, {"timing": "stepped"}])
def test_interfaces_need_streaming_radios(write, options):
    with pytest.raises(slotpack.InputError, match="radio.a.tun: packets cross only radios in streamed timing"):
        slotpack.run(write(tomlkit.dumps(document(TWO_WAY, TWO_ENDS))), **options)


def test_a_port_in_use_is_exit_2(write, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        path = write(tomlkit.dumps(document(["ab"], {}, target=0.5, udp_in_port=port)))
        outcome = CliRunner().invoke(main, ["run", str(path), "--out", str(tmp_path / "run")])
    assert outcome.exit_code == 2 and f"UDP port {port}" in outcome.stderr and "in use" in outcome.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts them")
def test_what_overflows_a_port_is_counted():
    with UdpInlet(0) as inlet, socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(300):
            sender.sendto(bytes(60_000), ("127.0.0.1", inlet.port))
        assert 0 < inlet.take_overflowed() == 300 - len(inlet.receive(300))
