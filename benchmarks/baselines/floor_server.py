"""One of the floor's servers. It prints its port, and stops when its input closes."""

import os
import struct
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

SERVICE = "Floor"
READ_REQUEST = struct.Struct("<QQ")
"""How many bytes to send, and how many in a message."""


def serve(path: Path) -> None:
    def write(messages: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        with path.open("wb") as file:
            file.writelines(messages)
            file.flush()
            os.fsync(file.fileno())
            return str(file.tell()).encode()

    def read(request: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
        size, message_bytes = READ_REQUEST.unpack(request)
        with path.open("rb", buffering=0) as file:
            for sent in range(0, size, message_bytes):
                yield file.read(min(message_bytes, size - sent))

    methods = {
        "Write": grpc.stream_unary_rpc_method_handler(write),
        "Read": grpc.unary_stream_rpc_method_handler(read),
    }
    handlers = [grpc.method_handlers_generic_handler(SERVICE, methods)]
    server = grpc.server(ThreadPoolExecutor(2), handlers, options=[("grpc.so_reuseport", 0)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    sys.stdin.read()
    server.stop(0).wait()


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
