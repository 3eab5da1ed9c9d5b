"""One device of every protocol, and something to ask of each."""

PLANT = {
    "door": ("osys", "address = 1"),
    "oven": ("linax", "address = 5\nevery = 0.5"),
    "scale": ("iso1745", "address = 3\nevery = 0.5"),
    "gauge": ("ditel", "address = 4\nevery = 0.5"),
    "sign": ("dt102", "address = 255"),
    "pad": ("niconix", ""),
}


def plant(port):
    """`port` gives a bus's port from its device's name."""
    return "\n".join(
        f'[bus.{name}-line]\nprotocol = "{protocol}"\nport = "{port(name)}"\nlatency_ms = 150\n'
        f'[device.{name}]\nbus = "{name}-line"\n{keys}'
        for name, (protocol, keys) in PLANT.items()
    )


def exercise(control, operator):
    control.wait_online().ask("subscribe type=barcode,key")
    for name in ("door", "sign", "pad"):
        control.ask(f'call {name} display "Opération\\nOF-42"')
        assert [line.strip() for line in operator.ask(f"{name} state")["screen"][:2]] == [
            "Operation",
            "OF-42",
        ]
    operator.ask("door scan OF-42")
    assert control.event()["data"] == {"text": "OF-42"}
    operator.ask("pad key 3")
    assert control.event()["data"] == {"key": "3", "pressed": True}
    # 255.0 is 43 7F 00 00 and 1.9921875 is 3F FF 00 00, which telnet must escape.
    for value in (255.0, 1.9921875):
        control.ask(f"call oven set blue.limit1 {value}")
        assert control.ask("call oven get blue.limit1")["value"] == value
    for name in ("scale", "gauge"):
        control.ask(f"call {name} set setpoint1 -12.5")
        assert control.ask(f"call {name} get setpoint1")["value"] == -12.5
    control.ask("subscribe after=0 type=measurement")
    unseen = {"oven", "scale", "gauge"}
    while unseen:
        unseen.discard(control.event()["device"])
