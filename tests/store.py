"""An S3 server on 127.0.0.1 with made-up keys. It counts what it sends, and can fail on demand."""

import itertools
import logging
import os
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

SECRET = "made-up-secret-0123456789"
_BUCKETS = (f"lake-{number}" for number in itertools.count())
_ACCOUNT = "123456789012"


class Store:
    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app
        from moto.s3.models import s3_backends
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.backend, self._moto = s3_backends[_ACCOUNT]["aws"], create_backend_app("s3")
        self.sent, self.requests = 0, []
        self.before = None
        """Called with each request's method and path. It may return a status to answer with."""
        self._lock = threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.options = {
            "aws_endpoint_url": self.endpoint,
            "aws_access_key_id": "made-up-key",
            "aws_secret_access_key": SECRET,
            "aws_region": "us-east-1",
            "aws_allow_http": "true",
            "max_retries": 0,
        }
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def bucket(self):
        self.backend.create_bucket(name := next(_BUCKETS), "us-east-1")
        return f"s3://{name}"

    def put(self, url, content):
        self.backend.put_object(*_split(url), content)
        return url

    def get(self, url):
        return self.backend.get_object(*_split(url)).value

    def delete(self, url):
        self.backend.delete_object(*_split(url))

    def upload(self, folder):
        """The URL of a copy of this folder, in a new bucket."""
        root = f"{self.bucket()}/panel"
        for file in filter(Path.is_file, Path(folder).rglob("*")):
            self.put(f"{root}/{file.relative_to(folder).as_posix()}", file.read_bytes())
        return root

    def _answer(self, request, respond):
        method, path = (
            request["REQUEST_METHOD"],
            f"{request['PATH_INFO']}?{request['QUERY_STRING']}",
        )
        with self._lock:
            self.requests.append((method, path))
            if status := self.before and self.before(method, path):
                respond(status, [("Content-Length", "0")])
                return []
            body = b"".join(self._moto(request, respond))
            self.sent += len(body)
        return [body]


@contextmanager
def running():
    """No client finds another address, or real keys, in the environment."""
    store = Store()
    environment = {name: value for name, value in os.environ.items() if name[:4] != "AWS_"}
    environment |= {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": store.endpoint,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    try:
        with mock.patch.dict(os.environ, environment, clear=True):
            yield store
    finally:
        store.stop()


def _split(url):
    return url.removeprefix("s3://").split("/", 1)
