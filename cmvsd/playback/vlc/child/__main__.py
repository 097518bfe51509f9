"""Started by `VlcOutput`, with its socket as standard input and VLC's arguments as its own."""

import ctypes
import os
import pickle
import signal
import socket
import sys
import threading
from queue import SimpleQueue

from cmvsd.errors import CmvsdError
from cmvsd.heap import keep_heap_small
from cmvsd.playback.vlc.child.libvlc import Event, Vlc
from cmvsd.playback.vlc.child.session import Session
from cmvsd.playback.vlc.ipc import Order, Report

_PR_SET_PDEATHSIG = 1


def main() -> None:
    # The kernel ends this process with the daemon, even if it is stopped or stuck by then.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    keep_heap_small()
    daemon = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # some of VLC's outputs read the keyboard
    inbox: SimpleQueue[Order | Event] = SimpleQueue()
    threading.Thread(target=_listen, args=(daemon, inbox), daemon=True).start()

    turn = threading.Lock()  # a raw source is read on other threads

    def report(report: Report) -> None:
        try:
            with turn:
                daemon.sendall(report.encode())
        except OSError:
            os._exit(0)

    try:
        Session(Vlc(sys.argv[1:], inbox.put), report).run(inbox)
    except CmvsdError as error:
        report(Report("failed", text=str(error)))
    os._exit(1)  # libvlc's own shutdown can hang


def _listen(daemon: socket.socket, inbox: "SimpleQueue[Order | Event]") -> None:
    orders = daemon.makefile("rb")
    try:
        while True:
            inbox.put(pickle.load(orders))
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    main()
