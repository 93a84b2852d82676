from sgps_storm.base.arrays import Mask, Numbers

def unpacked(stored: str) -> Mask:
    """Storm prints a bit vector as its size and its 64-bit words, first state in the highest bit."""

def doubles(numbers: list[float]) -> Numbers: ...
