"""moto's simulation of AWS as a server, which can also refuse what a real account refuses."""

import io
import logging
import threading
from urllib.parse import parse_qs

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.test import Client

NO_QUOTA = "MaxSpotInstanceCountExceeded", "Max spot instance count exceeded"
NO_CAPACITY = "InsufficientInstanceCapacity", "There is no Spot capacity available that matches your request."


class Cloud:
    def __init__(self, address, port):
        self.refused_types = {}
        """EC2's error code and message, by instance type."""
        self.launch_requests = []
        """The instance type of each."""
        self.denies_s3 = lambda method, path: False
        self.s3_requests = []
        """The method, the path and the expected owner of each."""
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server(address, port, self._answer, threaded=True)
        self.url = f"http://{address}:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def forget_everything(self):
        """moto's books belong to the process, and outlast a server."""
        Client(self._moto).post("/moto-api/reset")

    def _answer(self, request, respond):
        def error(status, text):
            respond(status, [("Content-Type", "text/xml")])
            return [text.encode()]

        signature = request.get("HTTP_AUTHORIZATION", "")
        if "/s3/" in signature:
            method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
            self.s3_requests.append((method, path, request.get("HTTP_X_AMZ_EXPECTED_BUCKET_OWNER")))
            if self.denies_s3(method, path):
                return error("403 Forbidden", "<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>")
        elif "/ec2/" in signature:
            body = request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))
            request["wsgi.input"], fields = io.BytesIO(body), parse_qs(body.decode())
            if fields["Action"] == ["RunInstances"]:
                (instance_type,) = fields.get("InstanceType", [None])
                self.launch_requests.append(instance_type)
                if instance_type in self.refused_types:
                    code, message = self.refused_types[instance_type]
                    refusal = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
                    return error("400 Bad Request", f"<Response><Errors>{refusal}</Errors></Response>")
        return self._moto(request, respond)
