"""One writer at a time, on any storage, without leaving a killed job's output locked.

Cluster file systems and object stores share no lock, so each writer leaves a claim and then looks for others. A claim
lapses when its process is seen to be gone or, from another machine, when it has not been renewed for a while.
"""

import contextlib
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from gridrain.core.errors import OutputExistsError, StorageError
from gridrain.io.store.location import Location

LEASE_SECONDS = 60.0
_ATTEMPTS = 4


class Lock:
    """A claim on `output`, kept as a file in `folder`."""

    def __init__(self, output: Location, folder: Location) -> None:
        self._output, self._folder = output, folder
        self._key = f"{uuid.uuid4().hex}.json"

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Hold the lock, or raise OutputExistsError naming who does."""
        self._acquire()
        released = threading.Event()
        renewer = threading.Thread(target=self._renew_until, args=(released,), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join()
            self._folder.remove(self._key)
            self._folder.remove_if_empty()

    def confirm(self) -> None:
        """Raise if another writer took over while this process stood still."""
        if not self._folder.exists(self._key):
            raise OutputExistsError(f"{self._output}: another run took this output over while this one was suspended.")

    def _acquire(self) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            self._claim()
            rival = self._rival()
            if rival is None:
                return
            self._folder.remove(self._key)
            if not attempts_left:
                raise OutputExistsError(
                    f"{self._output}: in use by process {rival['pid']} on {rival['host']}; wait for it or choose "
                    f"another output. If it was killed, its claim lapses within {LEASE_SECONDS:.0f} s."
                )
            time.sleep(random.SystemRandom().uniform(0.01, 0.1))  # two that came at once must not both give up

    def _claim(self) -> None:
        process = psutil.Process()
        claim = {"host": socket.gethostname(), "machine": _machine(), "pid": process.pid, "renewed": time.time()}
        self._folder.write_json(self._key, {**claim, "started": process.create_time()})

    def _rival(self) -> dict[str, Any] | None:
        for key in self._folder.names():
            if key == self._key or not key.endswith(".json"):
                continue
            try:
                claim: dict[str, Any] | None = self._folder.read_json(key)
            except StorageError:  # cut short by a power failure
                claim = None
            if claim is not None and _is_alive(claim):
                return claim
            self._folder.remove(key)
        return None

    def _renew_until(self, released: threading.Event) -> None:
        while not released.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(StorageError):  # the writer meets the same fault, and reports it
                if self._folder.exists(self._key):
                    self._claim()


def _machine() -> str:
    """Names the processes that can see each other: containers may share a host name but not process numbers."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"


def _is_alive(claim: dict[str, Any]) -> bool:
    if claim["machine"] != _machine():
        return bool(time.time() - claim["renewed"] < LEASE_SECONDS)
    try:
        process = psutil.Process(claim["pid"])
        return bool(process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - claim["started"]) < 2)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return bool(time.time() - claim["renewed"] < LEASE_SECONDS)
