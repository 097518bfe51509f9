"""Fields of any width, in a codec's headers."""

from cmvsd.media.containers.samples import unplayable


class Bits:
    """Each method raises MediaError where the data run out."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._value = int.from_bytes(data, "big")
        self.left = 8 * len(data)

    def take(self, count: int) -> int:
        self.left -= count
        if self.left < 0:
            raise unplayable("its decoder settings are broken")
        taken, self._value = divmod(self._value, 1 << self.left)
        return taken

    def golomb(self) -> int:
        return self.take(2 * (self.left - self._value.bit_length()) + 1) - 1

    def skip_golombs(self, count: int) -> None:
        for _ in range(count):
            self.golomb()
