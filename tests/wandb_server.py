"""As much of W&B's server as the real client needs, on the loopback."""

import gzip
import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = "made0up1key2" * 3 + "abcd"


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        status, answer = (
            (503, {}) if self.server.down else (200, self.server.answer(self.path, body))
        )
        content = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = respond


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.down = f"http://127.0.0.1:{self.server_port}", False
        self.runs = defaultdict(lambda: {"history": [], "summary": {}})
        self.uploads, self.artifacts = {}, []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def answer(self, path, body):
        if path.startswith("/upload/"):
            self.uploads[path.removeprefix("/upload/")] = body
        elif path.endswith("/file_stream"):
            self._stream(self.runs[path.split("/")[-2]], json.loads(body))
        elif path.endswith("/graphql"):
            request = json.loads(body)
            name = re.search(r"(?:query|mutation) (\w+)", request["query"])[1]
            return {"data": self._query(name, request.get("variables") or {})}
        return {}

    @staticmethod
    def _stream(run, message):
        files = {name: part["content"] for name, part in message.get("files", {}).items()}
        run["history"] += map(json.loads, files.get("wandb-history.jsonl", ()))
        for line in files.get("wandb-summary.json", ()):
            run["summary"] = json.loads(line)
        if message.get("complete"):
            run["exit_code"] = message["exitcode"]

    def _upload(self, name):
        return {"name": name, "uploadUrl": f"{self.url}/upload/{name}", "uploadHeaders": []}

    def _query(self, name, given):
        given = given | given.get("input", {})
        project = {"id": "p", "name": "tcn-lightning", "entity": {"id": "e", "name": "team"}}
        if name == "UpsertBucket":
            run = self.runs[given["name"]]
            run |= {key: given[key] for key in ("displayName", "config") if given.get(key)}
            bucket = {"id": given["name"], "name": given["name"], "project": project}
            return {"upsertBucket": {"bucket": bucket | {"displayName": run.get("displayName")}}}
        if name == "RunResumeStatus":
            return {"model": project | {"bucket": self._stored(given["name"])}}
        if name == "CreateRunFiles":
            files = list(map(self._upload, given["files"]))
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if name == "CreateArtifact":
            artifact = {"id": "a", "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": artifact}}
        if name == "CreateArtifactManifest":
            manifest = {"id": "m", "file": {"id": "f"} | self._upload("manifest")}
            return {"createArtifactManifest": {"artifactManifest": manifest}}
        if name == "CreateArtifactFiles":
            files = [self._upload(file["name"]) for file in given["artifactFiles"]]
            edges = [{"node": file | {"artifact": {"id": "a"}}} for file in files]
            return {"createArtifactFiles": {"files": {"edges": edges}}}
        if name == "CommitArtifact":
            self.artifacts.append(given["artifactID"])
            return {"commitArtifact": {"artifact": {"id": "a", "digest": "d"}}}
        viewer = {"id": "u", "entity": "team", "name": "user", "username": "user", "flags": "{}"}
        viewer |= {"email": None, "admin": False, "deletedAt": None, "apiKeys": None}
        viewer["teams"] = {"edges": []}
        return {"viewer": viewer, "serverInfo": {"features": []}, "project": {"artifact": None}}

    def _stored(self, run_id):
        if run_id not in self.runs:
            return None
        run = self.runs[run_id]
        return {
            "id": run_id,
            "name": run_id,
            "config": run["config"],
            "summaryMetrics": json.dumps(run["summary"]),
            "historyTail": json.dumps([json.dumps(row) for row in run["history"][-1:]]),
            "historyLineCount": len(run["history"]),
            "eventsTail": "[]",
            "eventsLineCount": 0,
            "logLineCount": 0,
            "tags": [],
            "wandbConfig": '{"t": 1}',
        }
