"""The description of its devices, channels and attributes that a Pluto gives each client."""

from collections.abc import Iterable, Mapping
from xml.etree import ElementTree

PHY, TX_CORE, RX_CORE = "iio:device0", "iio:device2", "iio:device3"
_DEVICE_NAMES = {PHY: "ad9361-phy", TX_CORE: "cf-ad9361-dds-core-lpc", RX_CORE: "cf-ad9361-lpc"}
_SAMPLE_FORMATS = {TX_CORE: "le:S16/16>>0", RX_CORE: "le:S12/16>>0"}
_OSCILLATOR_NAMES = ("RX_LO", "TX_LO")
_TONE_NAMES = tuple(f"TX{chain}_{axis}_F{tone}" for chain in "12" for axis in "IQ" for tone in "12")
# All channels of one direction share a file for these, so its name has no channel number.
_SHARED_ENDINGS = (
    "sampling_frequency",
    "sampling_frequency_available",
    "rf_bandwidth",
    "rf_bandwidth_available",
    "gain_control_mode_available",
    "_tracking_en",
)
# libiio validates the context against the definition that comes with it.
_DOCTYPE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (context-attribute | device)*><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT context-attribute EMPTY><!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device (channel | attribute | debug-attribute)*><!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT channel (scan-element | attribute)*>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED filename CDATA #IMPLIED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"""

# Device id; "INPUT", "OUTPUT", "DEBUG" or ""; channel id or ""; attribute name.
Address = tuple[str, str, str, str]


def context_xml(identity: Mapping[str, str], addresses: Iterable[Address]) -> bytes:
    context = ElementTree.Element("context", name="network", description="slotpack virtual Pluto")
    for name, value in identity.items():
        ElementTree.SubElement(context, "context-attribute", name=name, value=value)
    devices: dict[str, ElementTree.Element] = {}
    channels: dict[tuple[str, str, str], ElementTree.Element] = {}
    for device, kind, channel, name in addresses:
        if device not in devices:
            devices[device] = ElementTree.SubElement(context, "device", id=device, name=_DEVICE_NAMES[device])
        if not channel:
            ElementTree.SubElement(devices[device], "debug-attribute" if kind == "DEBUG" else "attribute", name=name)
            continue
        if (device, kind, channel) not in channels:
            channels[device, kind, channel] = _channel_element(devices[device], device, kind, channel)
        parent = channels[device, kind, channel]
        ElementTree.SubElement(parent, "attribute", name=name, filename=_file_name(parent, name))
    return _DOCTYPE.encode() + ElementTree.tostring(context)


def _channel_element(parent: ElementTree.Element, device: str, kind: str, channel: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, "channel", id=channel, type=kind.lower())
    if channel.startswith("altvoltage"):
        element.set("name", (_OSCILLATOR_NAMES if device == PHY else _TONE_NAMES)[int(channel[-1])])
    elif device in _SAMPLE_FORMATS:
        ElementTree.SubElement(element, "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device])
    return element


def _file_name(channel: ElementTree.Element, attribute: str) -> str:
    """As in the radio's sysfs. GNU Radio finds its settings by these."""
    direction, owner = channel.attrib["type"].removesuffix("put"), channel.attrib["id"]
    if attribute.endswith(_SHARED_ENDINGS):
        owner = owner.rstrip("0123456789")
    elif "name" in channel.attrib:
        owner += f"_{channel.attrib['name']}"
    return f"{direction}_{owner}_{attribute}"
