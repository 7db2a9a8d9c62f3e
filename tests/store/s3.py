"""An S3 server on loopback."""

import logging
import uuid

import fsspec
import pytest

KEY, SECRET = "dummy-key-id", "dummy-secret-key"


@pytest.fixture(scope="module")
def s3_server():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """The URL of an empty bucket. fsspec is set to reach this server and no other."""
    options = {"endpoint_url": s3_server, "key": KEY, "secret": SECRET}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    name = f"rain-{uuid.uuid4().hex[:8]}"
    fsspec.filesystem("s3", **options).mkdir(name)
    return f"s3://{name}"
