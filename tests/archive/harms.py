"""What can happen to a file."""

from pathlib import Path


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


HARMS = {
    "missing": Path.unlink,
    "flipped": flip_a_bit,
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:9]),
    "one byte short": lambda file: file.write_bytes(file.read_bytes()[:-1]),
}
