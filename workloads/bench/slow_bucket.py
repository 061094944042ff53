"""A MinIO server on loopback, behind a proxy that delays and counts each request."""

import os
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

KEY_ID, SECRET, REGION = "made-up-id", "made-up-secret", "us-east-1"
PIECE_BYTES = 1 << 20


class Proxy:
    def __init__(self, server_port: int, delay: float) -> None:
        self.requests = 0
        self._server_port, self._delay = server_port, delay
        self._counting = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=256)
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, socket.create_connection(("127.0.0.1", self._server_port)) as server, suppress(OSError):
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=relay, args=(server, client, None), daemon=True)
            answers.start()
            while head := read_head(client):
                with self._counting:
                    self.requests += 1
                time.sleep(self._delay)
                server.sendall(head)
                length = head.lower().partition(b"\ncontent-length:")[2].partition(b"\r")[0]
                relay(client, server, int(length or 0))
            server.shutdown(socket.SHUT_RDWR)
            answers.join()


def read_head(client: socket.socket) -> bytes:
    """A request's first line and headers, without any of its body."""
    while waiting := client.recv(1 << 16, socket.MSG_PEEK):
        if (end := waiting.find(b"\r\n\r\n")) >= 0:
            return client.recv(end + 4)
    return b""


def relay(source: socket.socket, sink: socket.socket, length: int | None) -> None:
    """Copies so many bytes, or all. The kernel does it, so that the proxy takes little from the join's cores."""
    reader, writer = os.pipe()
    with suppress(OSError):
        while length != 0 and (left := os.splice(source.fileno(), writer, min(length or PIECE_BYTES, PIECE_BYTES))):
            length = length and length - left
            while left:
                left -= os.splice(reader, sink.fileno(), left)
        if length is None:
            sink.shutdown(socket.SHUT_RDWR)
    os.close(reader)
    os.close(writer)


class Bucket:
    """`s3://lake`. Its own requests do not pass the proxy."""

    def __init__(self, port: int, delay: float) -> None:
        self.proxy = Proxy(port, delay)
        self._port = port

    def curl(self, key: str, *options: str | Path, check: bool = True) -> bool:
        signed = ["--aws-sigv4", f"aws:amz:{REGION}:s3", "-u", f"{KEY_ID}:{SECRET}"]
        signed += ["-H", "x-amz-content-sha256:UNSIGNED-PAYLOAD"]
        url = f"http://127.0.0.1:{self._port}/lake/{key}"
        return subprocess.run(["curl", "-sf", *signed, *options, url], check=check).returncode == 0


@contextmanager
def slow_bucket(directory: Path, delay: float) -> Iterator[Bucket]:
    """Starts the server, and points this process's `AWS_*` variables at the proxy and at nothing else."""
    for name in [name for name in os.environ if name.startswith("AWS_") or name.upper().endswith("_PROXY")]:
        del os.environ[name]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {"MINIO_ROOT_USER": KEY_ID, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_CI_CD": "on", "HOME": str(directory)}
    settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    command = ["minio", "server", "--quiet", "--address", f"127.0.0.1:{port}", str(directory / "objects")]
    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL) as server:
        try:
            bucket = Bucket(port, delay)
            while not bucket.curl("", "-X", "PUT", check=False):
                if server.poll() is not None:
                    raise RuntimeError("minio did not start")
                time.sleep(0.1)
            os.environ.update(AWS_ACCESS_KEY_ID=KEY_ID, AWS_SECRET_ACCESS_KEY=SECRET, AWS_REGION=REGION)
            os.environ.update(AWS_ENDPOINT_URL=f"http://127.0.0.1:{bucket.proxy.port}", AWS_ALLOW_HTTP="true")
            os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull)
            os.environ.update(AWS_SHARED_CREDENTIALS_FILE=os.devnull)
            yield bucket
        finally:
            server.kill()
