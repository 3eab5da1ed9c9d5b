"""What differs between models. All are simulated with a clock, storage, four ports and analog inputs."""

import attrs

_PRINTABLE = "".join(map(chr, range(0x20, 0x7F)))


@attrs.frozen
class Model:
    rows: int
    columns: int
    #: The number of logic inputs, which is also that of outputs.
    channels: int = 8
    function_keys: int = 15
    characters: str = _PRINTABLE
    arrows: bool = True


MODELS = {
    "TR22": Model(2, 16, channels=3, function_keys=8, characters="0123456789ABCDEFGH.", arrows=False),
    "TR60": Model(1, 20),
    "TR80": Model(2, 40),
    "TR100": Model(2, 40),
    "TR110": Model(2, 40, channels=32),
}
