"""An OAuth token endpoint on loopback. Its tokens are unsigned JWTs, of which Kafka checks the expiry and the scope."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote

from tests.support.local_kafka import HOST

SCOPE = "kafka"


def unsigned_token(subject: str, seconds: float, scope: str = SCOPE) -> str:
    claims = {"sub": subject, "iat": time.time() - 1, "exp": time.time() + seconds, "scope": scope}
    parts = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in ({"alg": "none"}, claims))
    return "".join(f"{part.rstrip('=')}." for part in parts)


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self, client_id: str, secret: str, seconds: float) -> None:
        super().__init__((HOST, 0), _Handler)
        self.login, self.seconds = [client_id, secret], seconds
        self.url = f"http://{HOST}:{self.server_port}/token"
        self.issued: list[str] = []
        self.is_down = False
        self.required: dict[str, str] = {}
        """What a request must have beside its grant type."""
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: TokenEndpoint

    def do_POST(self) -> None:
        endpoint, form = self.server, dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = list(map(unquote, base64.b64decode(self.headers["Authorization"].split()[1]).decode().split(":")))
        if endpoint.is_down:
            status, answer = 503, {}
        elif login != endpoint.login or form["grant_type"] != "client_credentials":
            status, answer = 401, {"error": "invalid_client", "error_description": f"not {login}"}
        elif not endpoint.required.items() <= form.items():
            status, answer = 400, {"error": "invalid_request"}
        else:
            endpoint.issued.append(unsigned_token(login[0], endpoint.seconds, form.get("scope", "none")))
            status, answer = 200, {"access_token": endpoint.issued[-1], "expires_in": endpoint.seconds}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_: object) -> None:
        pass
