"""The built-in policies, by the names that scenarios and commands use."""

from slotpack.mac.central import PolicyClass
from slotpack.mac.interface import Policy
from slotpack.mac.policies.baselines import AdaptiveCsma, Aloha, FoschiniMiljanic, Tdma
from slotpack.mac.policies.fractional import FpLinQ, Wmmse
from slotpack.mac.policies.lean import LeanPp
from slotpack.mac.policies.linq import FlashLinQ, Greedy, ItLinQ, ItLinQPlus
from slotpack.mac.policies.max_weight import MaxWeight
from slotpack.mac.policies.paper import Ibpp, IpbPp, Ipp, ItIpbPp
from slotpack.mac.policies.price_tone import PriceTone

POLICIES: dict[str, type[Policy]] = {
    "ipp": Ipp,
    "ibpp": Ibpp,
    "ipb-pp": IpbPp,
    "it-ipb-pp": ItIpbPp,
    "lean-pp": LeanPp,
    "tdma": Tdma,
    "aloha": Aloha,
    "foschini-miljanic": FoschiniMiljanic,
    "csma": AdaptiveCsma,
}
# Those above decide at their own ticks, and know no queue. These weigh the links by their queues.
WEIGHTED_POLICIES: dict[str, PolicyClass] = {
    "price-tone": PriceTone,
    "max-weight": MaxWeight,
    "wmmse": Wmmse,
    "fplinq": FpLinQ,
    "greedy": Greedy,
    "flashlinq": FlashLinQ,
    "itlinq": ItLinQ,
    "itlinq-plus": ItLinQPlus,
}
ALL_POLICIES: dict[str, PolicyClass] = {**POLICIES, **WEIGHTED_POLICIES}
