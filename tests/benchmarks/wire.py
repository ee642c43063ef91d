"""A publisher of packets encoded beforehand, so that making load costs next to nothing."""

import socket
import threading
from contextlib import suppress

import msgspec


def packet(stream, message, qos=1, number=0):
    topic = f"hawkes/events/{stream}".encode()
    body = (
        len(topic).to_bytes(2)
        + topic
        + (1 + number % 65535).to_bytes(2) * qos
        + msgspec.json.encode(message)
    )
    size, length = len(body), bytearray()
    while size or not length:
        size, digit = divmod(size, 128)
        length.append(digit | 128 * bool(size))
    return bytes([0x30 | qos << 1]) + length + body


def connect(port):
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
    assert connection.recv(4) == b"\x20\x02\x00\x00"

    def discard_acknowledgements():
        with suppress(OSError):
            while connection.recv(2**16):
                pass

    threading.Thread(target=discard_acknowledgements, daemon=True).start()
    return connection
