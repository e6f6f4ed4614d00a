"""The far ends of the outputs that unslip opens itself."""

import os
import socket
import ssl
import threading
import tty

import h11

from tests.support.daemon import DEADLINE_S


class UploadCaster:
    """Takes one source at a time. h11 judges version 2's HTTP. `answers` come before it accepts any."""

    def __init__(self, *answers, certificate=None):
        self.requests, self.streams, self.faults = [], [], []
        self._answers, self._tls, self._connection = list(answers), None, None
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(certificate)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.place = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def hang_up(self):
        socket.socket.shutdown(self._connection, socket.SHUT_RDWR)

    def _serve(self):
        while self._listener.fileno() >= 0:
            try:
                connection = self._listener.accept()[0]
                connection.settimeout(DEADLINE_S)
                self._connection = self._tls.wrap_socket(connection, True) if self._tls else connection
                with self._connection:
                    self._take(self._connection)
            except h11.ProtocolError as fault:
                self.faults.append(fault)
            except OSError:
                continue

    def _take(self, connection):
        request, http = b"", h11.Connection(h11.SERVER)
        while not request.endswith(b"\r\n\r\n") and (byte := connection.recv(1)):
            request += byte
        self.requests.append(request)
        if self._answers:
            connection.sendall(self._answers.pop(0))
            return
        is_http = request.startswith(b"POST")
        http.receive_data(request)
        connection.sendall(b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\n\r\n" if is_http else b"OK\r\n")
        self.streams.append(stream := bytearray())
        while data := connection.recv(1 << 16):
            if not is_http:
                stream += data
                continue
            http.receive_data(data)
            while (event := http.next_event()) is not h11.NEED_DATA:
                assert not isinstance(event, h11.EndOfMessage)
                stream += getattr(event, "data", b"")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def plug_serial_device(link):
    """The descriptors of a pty that stands for a real port: the device's end, and the port's."""
    device, port = os.openpty()
    tty.setraw(port)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(port))
    return device, port
