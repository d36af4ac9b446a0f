"""Web servers on loopback that stand in for another program."""

import json
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from tests.support.local_kafka import HOST


@contextmanager
def answering(answer):
    """Yields the port. `answer` takes a request's path, and gives the bytes of the whole response, in any pieces."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(OSError):
                for piece in answer(self.path):
                    self.wfile.write(piece)

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def response(body, status=200, content_type="application/json"):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    return [f"HTTP/1.0 {status} X\r\nContent-Type: {content_type}\r\n\r\n".encode(), body]


@contextmanager
def registry_of(schemas, deleted=()):
    """Yields the address of a registry with these schemas, whose ids count from 1.

    As in Confluent's, version 1 of the subjects in `deleted` is soft-deleted, and is given only to those who ask so.
    """
    found = {f"/schemas/ids/{number}": schema for number, schema in enumerate(schemas, 1)}
    found |= {f"/subjects/{subject}/versions/1?deleted=true": deleted[subject] for subject in deleted}
    with answering(
        lambda path: response(found[path]) if path in found else response({"error_code": 40402}, 404)
    ) as port:
        yield f"http://{HOST}:{port}"


def compiled_protos(sources):
    """The descriptor of each file, by protoc alone."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(text)
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oout", *sources]
        subprocess.run(command, cwd=folder, check=True)
        return descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file


def message_classes(sources):
    """A function from a message's full name to its class."""
    pool = descriptor_pool.DescriptorPool()
    for file in compiled_protos(sources):
        pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
